// Takes one record through the steps.
import type { Limits } from '../sdk/context.ts';
import { attributesBytes } from '../record/entry.ts';
import { LimitError, refillBudget } from '../cel/budget.ts';
import { lendIndex } from '../cel/members.ts';
import { reuseSplicedBytes } from '../cel/splice.ts';
import { checkPartsBytes, type Outcome, type Part } from './outcome.ts';
import { applyPerItem } from './per-item.ts';
import { checkRoute, type Step } from './step.ts';
import { Subject } from './subject.ts';

const FAN_OUT_RECORDS_MAX = 10_000;

/** Hears what each step made of each record that it saw. */
export type Observer = (step: Step, before: Subject, after: readonly Part[]) => void;

function isStored(part: Part): boolean {
  return part instanceof Subject || part.kind !== 'dropped';
}

export class Chain {
  readonly #steps: readonly Step[];
  readonly #limits: Limits;
  readonly #observer: Observer | undefined;
  /** Made with its first element, since an array that grows from empty takes room for 17. */
  #outcomes: Outcome[] | undefined;
  #records = 0;
  #bytes = 0;
  /** The record as it reached the step at work, or its first split once it has been split. */
  #whole: Subject | undefined;
  #wholeStep = 0;
  #currentStep = 0;

  constructor(steps: readonly Step[], limits: Limits, observer?: Observer) {
    this.#observer = observer;
    this.#steps = steps;
    this.#limits = limits;
  }

  /** The outcomes' bytes last only until the next call. */
  run(subject: Subject, firstStep: number): Outcome[] {
    refillBudget();
    reuseSplicedBytes();
    lendIndex(true);
    this.#records = 1;
    this.#bytes = 0;
    try {
      this.#advance(subject, firstStep, false);
      return this.#outcomes ?? [];
    } catch (error) {
      if (!(error instanceof LimitError)) throw error;
      // Keeping some of its parts would lose the others, or repeat these when it is replayed.
      const reason = this.#steps[this.#currentStep].failure(error);
      return [{ kind: 'dead', subject: this.#whole ?? subject, step: this.#wholeStep, reason }];
    } finally {
      // Or all that the record built would outlive the next collection, and stay while the pipeline idles.
      this.#outcomes = undefined;
      lendIndex(false);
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
      let next: Part | Part[];
      try {
        next = step.perItem ? this.#applyPerItem(step, subject) : this.#apply(step, subject);
      } catch (error) {
        if (error instanceof LimitError) throw error;
        next = { kind: 'dead', subject, step: index, reason: step.failure(error as Error) };
      }
      this.#observer?.(step, subject, [next].flat());
      if (next instanceof Subject) subject = next;
      else if (!Array.isArray(next)) return this.#end(next, isPart);
      else {
        const areParts = isPart || !step.perItem || next.filter(isStored).length > 1;
        for (const part of next) {
          if (part instanceof Subject) this.#advance(part, index + 1, areParts);
          else this.#end(part, areParts);
        }
        return;
      }
    }
    this.#end({ kind: 'kept', subject }, isPart);
  }

  #apply(step: Step, subject: Subject): Part | Part[] {
    const result = step.evaluate(subject);
    switch (step.kind) {
      case 'drop':
      case 'dedupe':
        return step.drops(subject.topic, result) ? { kind: 'dropped', step: step.index } : subject;
      case 'deadLetter':
        return result ? { kind: 'dead', subject, step: step.index, reason: step.matchReason } : subject;
      case 'route':
        return subject.routedTo(checkRoute(result as string), this.#limits.requestBytes);
      case 'map':
        return subject.rewrittenAs(result, this.#limits.recordBytes);
      case 'split': {
        const elements = result as unknown[];
        return elements.length > 0 ? this.#split(subject, elements) : { kind: 'dropped', step: step.index };
      }
    }
  }

  #applyPerItem(step: Step, subject: Subject): Part[] {
    const parts = applyPerItem(step, subject, this.#limits);
    this.#countParts(parts.filter(isStored).length);
    return parts;
  }

  #countParts(count: number): void {
    this.#records += count - 1;
    if (this.#records > FAN_OUT_RECORDS_MAX) {
      throw new LimitError(`one record may become at most ${FAN_OUT_RECORDS_MAX} records`);
    }
  }

  #split(subject: Subject, elements: unknown[]): Subject[] {
    this.#countParts(elements.length);
    let bytes = 0;
    return elements.map((element) => {
      const part = subject.rewrittenAs(element, this.#limits.recordBytes);
      bytes += part.content.end - part.content.start;
      checkPartsBytes(bytes, this.#limits);
      return part;
    });
  }

  #end(outcome: Outcome, isPart: boolean): void {
    if (this.#outcomes) this.#outcomes.push(outcome);
    else this.#outcomes = [outcome];
    if (!isPart || outcome.kind === 'dropped') return;
    // Each part carries its own copy of the key and headers.
    const { content, attributes } = outcome.subject;
    this.#bytes += content.end - content.start + attributesBytes(attributes);
    checkPartsBytes(this.#bytes, this.#limits);
  }
}
