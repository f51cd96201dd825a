// The `dedupe` step: turns the value of its expression into an id, for the ids that the replica remembers.
import type { StepSpec } from '../../crds/step.ts';
import { toMilliseconds } from '../../crds/units.ts';
import { printJson } from '../cel/json.ts';
import type { Dedupe } from '../ingress/contracts.ts';

const DEFAULT_WINDOW = '1h';

/** Whether a record of this topic, with this result of the expression, has been seen. If not, it now has. */
export type RepeatTest = (topic: string, result: unknown) => boolean;

/** A step is known by its expression and topics, so that it keeps its ids when other steps come and go. */
function scopeName({ dedupe, topics }: StepSpec): string {
  return `step ${dedupe}${topics ? ` in ${topics.join(', ')}` : ''}`.slice(0, 8192);
}

export function repeatTestOf(
  specs: readonly StepSpec[],
  index: number,
  dedupe: Pick<Dedupe, 'scope'>,
): RepeatTest {
  const name = scopeName(specs[index]);
  // Two equal steps that shared their ids would each drop what the other had let pass.
  const earlierCopies = specs.slice(0, index).filter((spec) => scopeName(spec) === name).length;
  const windowMs = toMilliseconds(specs[index].window ?? DEFAULT_WINDOW);
  if (windowMs === 0) return () => false;
  const ids = dedupe.scope(earlierCopies > 0 ? `${name} (${earlierCopies + 1})` : name, windowMs);
  return (topic, result) => {
    // Records without an id are not repeats of each other.
    if (result === null || result === '') return false;
    if (typeof result === 'string' && result.isWellFormed()) return ids.isRepeat(`${topic} '${result}`);
    const json = printJson(result).toString();
    return json !== 'null' && json !== '""' && ids.isRepeat(`${topic} ${json}`);
  };
}

/** For running steps with no log: ids are kept in memory, and never expire. */
export function dedupeInMemory(): Pick<Dedupe, 'scope'> {
  return {
    scope() {
      const seen = new Set<string>();
      return { isRepeat: (key) => seen.size === seen.add(key.toString()).size };
    },
  };
}
