// Each start of Weir begins a run with a random id. A record's id carries the run that took it in, so a
// directory that is restored from a copy, and uses positions again, still gives no id twice.
import { randomBytes } from 'node:crypto';
import type { LogRun, RecordPlace, Runs } from './contracts.ts';

/** How many runs a segment's header lists, so that a damaged header costs no ids. */
const RUNS_IN_HEADER_MAX = 8;

export type StoredRun = Pick<LogRun, 'id' | 'startPosition'>;

/** What a segment's header says of the runs. */
export interface RunSource {
  readonly basePosition: number;
  /** Undefined when the header is damaged. */
  readonly identity: { id: string } | undefined;
  /** The latest runs, ending with the segment's own. Format version 1 has none. */
  readonly runs?: readonly StoredRun[] | undefined;
}

export function randomId(): string {
  return randomBytes(8).toString('hex');
}

export class LogRuns implements Runs {
  all: LogRun[] = [];

  /** `segments` are oldest first. */
  constructor(segments: readonly RunSource[]) {
    for (const { basePosition, identity, runs } of segments) {
      // Under a damaged header the run is unknown, unless a later header names it. A new id is safe.
      if (!identity) this.begin({ id: randomId(), startPosition: basePosition });
      // Records of format version 1 carry the log's id.
      else for (const run of runs ?? [{ id: identity.id, startPosition: 0 }]) this.begin(run);
    }
  }

  get current(): LogRun {
    return this.all[this.all.length - 1];
  }

  /** For the header of a segment that begins now. */
  get latest(): StoredRun[] {
    return this.all.slice(-RUNS_IN_HEADER_MAX).map(({ id, startPosition }) => ({ id, startPosition }));
  }

  /** For the header of a segment that holds these positions: its runs, and the one before. */
  around(startPosition: number, endPosition: number): StoredRun[] {
    const runs = this.all.filter(
      (run) => run.endPosition >= startPosition && run.startPosition < endPosition,
    );
    return runs.map((run) => ({ id: run.id, startPosition: run.startPosition }));
  }

  /** Gives every position from the run's start on to it. */
  begin({ id, startPosition }: StoredRun): void {
    const all = this.all;
    while (all.length > 0 && this.current.startPosition >= startPosition) all.pop();
    if (all.length > 0) all[all.length - 1] = { ...this.current, endPosition: startPosition };
    all.push({ id, startPosition, endPosition: Infinity });
  }

  at(position: number): LogRun {
    let index = this.all.length - 1;
    while (index > 0 && this.all[index].startPosition > position) index--;
    return this.all[index];
  }

  recordId({ id, position, index }: RecordPlace): string {
    return id ?? `${this.at(position).id}-${position}-${index}`;
  }

  placeOf(id: string): RecordPlace | undefined {
    const match = /^([0-9a-f]{16})-(\d{1,16})-(\d{1,10})$/.exec(id);
    if (!match || this.at(Number(match[2])).id !== match[1]) return undefined;
    return { position: Number(match[2]), index: Number(match[3]) };
  }
}
