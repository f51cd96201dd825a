import { DEAD_TOPIC } from '../../crds/fields.ts';
import type { StepSpec } from '../../crds/step.ts';
import type { Limits } from '../sdk/context.ts';
import type { Dedupe, Steps } from '../ingress/contracts.ts';
import { RECORD_HEADER_BYTES } from '../record/entry.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import type { EntryWriter } from '../record/entry-writer.ts';
import { addDeadLetter } from '../record/dead-letter.ts';
import { fitBudget, unitsSpent } from '../cel/budget.ts';
import { Chain, type Observer } from './chain.ts';
import { dedupeInMemory, repeatTestOf } from './dedupe.ts';
import { copyRun, RunResults } from './results.ts';
import { Step, stepKind } from './step.ts';
import { Subject } from './subject.ts';

export { shareBudget } from '../cel/budget.ts';

/** A sub-block also ends after this much work, so that the drainer can let others have the thread. */
const SUB_BLOCK_UNITS_MAX = 100_000;

export interface StepProblem {
  /** From the list of steps: its index, then its kind. */
  path: (string | number)[];
  message: string;
}

export function stepProblems(specs: readonly StepSpec[]): StepProblem[] {
  return specs.flatMap((spec, index) => {
    try {
      new Step(spec);
      return [];
    } catch (error) {
      return [{ path: [index, stepKind(spec)], message: (error as Error).message }];
    }
  });
}

export function compileSteps(
  specs: readonly StepSpec[],
  limits: Limits,
  memoryLimitBytes = Number.POSITIVE_INFINITY,
  dedupe: Pick<Dedupe, 'scope'> = dedupeInMemory(),
  observer?: Observer,
): Steps {
  fitBudget(memoryLimitBytes);
  const steps = specs.map((spec, index) => {
    try {
      return new Step(spec, index);
    } catch (error) {
      throw new Error(`steps[${index}].${stepKind(spec)}: ${(error as Error).message}`, { cause: error });
    }
  });
  for (const step of steps)
    if (step.kind === 'dedupe') step.isRepeat = repeatTestOf(specs, step.index, dedupe);
  return new CompiledSteps(steps, new Chain(steps, limits, observer));
}

class CompiledSteps implements Steps {
  readonly remembersIds: boolean;
  readonly #steps: readonly Step[];
  readonly #chain: Chain;
  #subBlockUnits = 0;

  constructor(steps: readonly Step[], chain: Chain) {
    this.remembersIds = steps.some(({ isRepeat }) => isRepeat);
    this.#steps = steps;
    this.#chain = chain;
  }

  appliesTo(topic: string): boolean {
    return topic !== DEAD_TOPIC && this.#steps.some((step) => step.appliesTo(topic));
  }

  status(): ReturnType<Steps['status']> {
    return this.#steps.map(({ kind, records, dropped, deadLetters }) => ({
      kind,
      records,
      dropped,
      deadLetters,
    }));
  }

  apply(
    input: EntryReader,
    output: EntryWriter,
    firstStep: number,
    budgetBytes: number,
    fresh: boolean,
  ): boolean {
    this.#subBlockUnits = 0;
    if (!fresh) this.#applyToRun(input, output, firstStep, budgetBytes);
    while (!this.#isFull(output, budgetBytes) && input.nextRun()) {
      const { space, name, target } = input.label;
      // A run with a target is a sink's dead letter on its way back, and has had its steps.
      if (space !== 'topic' || name === DEAD_TOPIC || target) copyRun(input, output);
      else this.#applyToRun(input, output, firstStep, budgetBytes);
    }
    return input.valueEnd >= input.end;
  }

  #isFull(output: EntryWriter, budgetBytes: number): boolean {
    return (output.length > 0 && output.length >= budgetBytes) || this.#subBlockUnits >= SUB_BLOCK_UNITS_MAX;
  }

  /** Works on what is left of the current run, until the sub-block is full. */
  #applyToRun(input: EntryReader, output: EntryWriter, firstStep: number, budgetBytes: number): void {
    const results = new RunResults(input, output);
    const { label, bytes, receivedAtMs } = input;
    for (let previousEnd = input.valueEnd; input.nextRecord(); previousEnd = input.valueEnd) {
      const { valueStart: start, valueEnd: end, tombstone } = input;
      const ownAttributes = start - previousEnd > RECORD_HEADER_BYTES;
      const attributes = input.attributes();
      const content = {
        bytes,
        start,
        end,
        contentType: attributes.contentType ?? label.contentType,
        tombstone,
      };
      const subject = new Subject(content, label.name, label, attributes, receivedAtMs);
      for (const outcome of this.#chain.run(subject, firstStep)) {
        if (outcome.kind === 'kept') {
          results.add(outcome.subject, ownAttributes);
        } else if (outcome.kind === 'dropped') {
          this.#steps[outcome.step].dropped += outcome.items ?? 1;
        } else {
          this.#steps[outcome.step].deadLetters += outcome.items ?? 1;
          addDeadLetter(output, results.record(outcome.subject), {
            reason: outcome.reason,
            step: outcome.step,
          });
        }
      }
      this.#subBlockUnits += unitsSpent();
      if (this.#isFull(output, budgetBytes)) return;
    }
  }
}
