// Takes one record through the steps.
import { formatBytes } from '../../crds/units.ts';
import type { Limits } from '../sdk/context.ts';
import { attributesBytes } from '../record/entry.ts';
import { LimitError, refillBudget } from '../cel/budget.ts';
import { checkRoute, quote, type Step } from './step.ts';
import type { Subject } from './subject.ts';

const FAN_OUT_RECORDS_MAX = 10_000;

/**
 * What became of a record, or of one of its parts. A dead letter holds the record as it reached `step`,
 * which is where a replay resumes: the steps before it must not run twice.
 */
export type Outcome =
  | { fate: 'kept'; subject: Subject }
  | { fate: 'dropped'; step: number }
  | { fate: 'dead'; subject: Subject; step: number; reason: string };

export class Chain {
  readonly #steps: readonly Step[];
  readonly #limits: Limits;
  #outcomes: Outcome[] = [];
  #records = 0;
  #bytes = 0;
  /** The record as it reached the step at work, or its first split once it has been split. */
  #whole: Subject | undefined;
  #wholeStep = 0;
  #currentStep = 0;

  constructor(steps: readonly Step[], limits: Limits) {
    this.#steps = steps;
    this.#limits = limits;
  }

  run(subject: Subject, firstStep: number): Outcome[] {
    refillBudget();
    this.#records = 1;
    this.#bytes = 0;
    try {
      this.#advance(subject, firstStep, false);
      return this.#outcomes;
    } catch (error) {
      if (!(error instanceof LimitError)) throw error;
      // Keeping some of its parts would lose the others, or repeat these when it is replayed.
      const reason = this.#failure(this.#currentStep, error);
      return [{ fate: 'dead', subject: this.#whole ?? subject, step: this.#wholeStep, reason }];
    } finally {
      // Or all that the record built would outlive the next collection, and stay while the pipeline idles.
      this.#outcomes = [];
      this.#whole = undefined;
    }
  }

  #advance(first: Subject, firstStep: number, isPart: boolean): void {
    let subject = first;
    for (let index = firstStep; index < this.#steps.length; index++) {
      const step = this.#steps[index];
      if (!step.appliesTo(subject.topic)) continue;
      step.records++;
      this.#currentStep = index;
      if (!isPart) {
        this.#whole = subject;
        this.#wholeStep = index;
      }
      let next: Subject | Subject[] | Outcome;
      try {
        next = this.#apply(step, index, subject);
      } catch (error) {
        if (error instanceof LimitError) throw error;
        next = { fate: 'dead', subject, step: index, reason: this.#failure(index, error as Error) };
      }
      if (Array.isArray(next)) {
        for (const part of next) this.#advance(part, index + 1, true);
        return;
      }
      if ('fate' in next) return this.#end(next, isPart);
      subject = next;
    }
    this.#end({ fate: 'kept', subject }, isPart);
  }

  #apply(step: Step, index: number, subject: Subject): Subject | Subject[] | Outcome {
    const result = step.evaluate(subject);
    switch (step.kind) {
      case 'drop':
        return result ? { fate: 'dropped', step: index } : subject;
      case 'deadLetter':
        return result
          ? { fate: 'dead', subject, step: index, reason: `matched ${quote(step.source)}` }
          : subject;
      case 'route':
        return subject.routedTo(checkRoute(result as string), this.#limits.requestBytes);
      case 'map':
        return subject.rewrittenAs(result, this.#limits.recordBytes);
      case 'split': {
        const elements = result as unknown[];
        return elements.length > 0 ? this.#split(subject, elements) : { fate: 'dropped', step: index };
      }
    }
  }

  #split(subject: Subject, elements: unknown[]): Subject[] {
    this.#records += elements.length - 1;
    if (this.#records > FAN_OUT_RECORDS_MAX) {
      throw new LimitError(`one record may become at most ${FAN_OUT_RECORDS_MAX} records`);
    }
    let bytes = 0;
    return elements.map((element) => {
      const part = subject.rewrittenAs(element, this.#limits.recordBytes);
      bytes += part.content.end;
      this.#checkBytes(bytes);
      return part;
    });
  }

  #end(outcome: Outcome, isPart: boolean): void {
    this.#outcomes.push(outcome);
    if (!isPart || outcome.fate === 'dropped') return;
    // Each part carries its own copy of the key and headers.
    const { content, attributes } = outcome.subject;
    this.#bytes += content.end + attributesBytes(attributes);
    this.#checkBytes(this.#bytes);
  }

  #checkBytes(bytes: number): void {
    const { requestBytes } = this.#limits;
    if (bytes <= requestBytes) return;
    throw new LimitError(`the parts of one record may take at most ${formatBytes(requestBytes)}`);
  }

  #failure(index: number, error: Error): string {
    return `steps[${index}].${this.#steps[index].kind} failed: ${error.message}`;
  }
}
