// What is stored of a range before it is first sent, so that a retry has the same names and the same rows.
import { join } from 'node:path';
import { Mutex } from '../../base/mutex.ts';
import type { Disk } from '../../disk/disk.ts';
import { type Format, readStateFile, writeStateFile } from '../../disk/state-file.ts';
import type { Cursor } from '../../flow/contracts.ts';
import type { Label, LogRecord } from '../../record/entry.ts';
import type { Point } from '../../sdk/range-sink.ts';
import { Exclusions } from './exclusions.ts';

const FORMAT: Format = { magic: 'WRNG', version: 1 };
const FOLDER = 'ranges';

/** The records of one round and one group between two points. Each part is one send. */
export interface Part {
  round: number;
  group: string;
  from: Point;
  to: Point;
}

/**
 * The topics and streams that a round takes, each with the position of its last entry. A range has one
 * round, and gains another when an edit makes the sink owed more of it than was first sent.
 */
export type Round = Map<string, number>;

export interface Plan {
  runId: string;
  /** The sink has taken all before `start`. */
  start: number;
  end: number;
  layout: string;
  rounds: Round[];
  /** Those that may not have landed, in the order of sending. */
  parts: Part[];
  excluded: Exclusions;
}

/** A replay that is addressed to the sink is owed whatever its topic, so it does not stand for that topic. */
export function nameOf({ space, name, target }: Label): string {
  const spaced = space === 'stream' ? `/${name}` : name;
  return target ? `${target}>${spaced}` : spaced;
}

/** -1 if no round takes the run. */
export function roundOf(rounds: readonly Round[], label: Label, position: number): number {
  const name = nameOf(label);
  return rounds.findIndex((round) => position <= (round.get(name) ?? -1));
}

export function keyOf(position: number, index: number): string {
  return `${position}.${index}`;
}

export function isBefore(left: Point, right: Point): boolean {
  return left[0] < right[0] || (left[0] === right[0] && left[1] < right[1]);
}

/** Nothing before this point is left to send. */
export function firstPoint({ parts }: Plan): Point {
  return parts.map(({ from }) => from).reduce((one, other) => (isBefore(other, one) ? other : one));
}

/** Whether a record that the sink selects has landed for certain, or is a dead letter. */
export function hasSettled(plan: Plan, { label, position, index }: LogRecord, group: string): boolean {
  const round = position >= plan.start ? roundOf(plan.rounds, label, position) : -1;
  const point: Point = [position, index];
  const holdsIt = (part: Part): boolean =>
    part.round === round && part.group === group && !isBefore(point, part.from) && isBefore(point, part.to);
  return round >= 0 && (plan.excluded.has(position, index) || !plan.parts.some(holdsIt));
}

/** A sink's latest plan, in the file `ranges/<identity>.range`. */
export class PlanFile {
  readonly #disk: Disk;
  readonly #directory: string;
  readonly #path: string;
  readonly #writes = new Mutex();

  constructor(disk: Disk, dataDirectory: string, identity: string) {
    this.#disk = disk;
    this.#directory = join(dataDirectory, FOLDER);
    this.#path = join(this.#directory, `${identity}.range`);
  }

  /** Resolves when no write is under way, so that another sender may use the file. */
  get idle(): Promise<unknown> {
    return this.#writes.idle;
  }

  read(): Plan | 'missing' | 'damaged' {
    const file = readStateFile(this.#path, FORMAT, this.#disk);
    if (file.state !== 'whole') return file.state;
    const stored = JSON.parse(file.payload.toString());
    const rounds = stored.rounds.map((entries: [string, number][]) => new Map(entries));
    return { ...stored, rounds, excluded: new Exclusions(stored.excluded) };
  }

  write(plan: Plan): Promise<void> {
    const stored = { ...plan, rounds: plan.rounds.map((round) => [...round]) };
    const payload = Buffer.from(JSON.stringify(stored));
    return this.#writes.run(async () => {
      await this.#disk.makeDirectory(this.#directory);
      await writeStateFile(this.#path, FORMAT, payload, this.#disk);
    });
  }
}

/** A later sink may get the identity of one that is gone, and must not be taken to have its records. */
export function removePlansExcept(
  cursors: readonly Pick<Cursor, 'identity'>[],
  dataDirectory: string,
  disk: Disk,
): void {
  const identities = cursors.map(({ identity }) => identity);
  const directory = join(dataDirectory, FOLDER);
  for (const file of disk.list(directory)) {
    if (file.endsWith('.range') && !identities.includes(file.slice(0, -'.range'.length)))
      disk.remove(join(directory, file));
  }
}
