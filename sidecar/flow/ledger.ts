// Every sink's cursor, and with them the backlog and who owes it. Checkpointed to the file `cursors`.
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Logger } from 'pino';
import { toMilliseconds } from '../../crds/units.ts';
import type { Projection } from '../log/contracts.ts';
import type { Owed } from '../log/retention.ts';
import { PendingReadError } from '../log/pending-read.ts';
import type { TermLog } from '../log/term-log.ts';
import type { Disk } from '../disk/disk.ts';
import type { Label } from '../record/entry.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import { type Format, readStateFile, writeStateFile } from '../disk/state-file.ts';
import { invariant } from '../base/invariant.ts';
import { Mutex } from '../base/mutex.ts';
import type { Cursor, Cursors, DeliveryProgress, OwedTest } from './contracts.ts';
import { type Selection, takeAlike, type Waiver } from './selection.ts';
import { type SavedCursor, SinkCursor } from './sink-cursor.ts';
import { withWaiver } from './sink-past.ts';

const FORMAT: Format = { magic: 'WCUR', version: 2 };
const RECOUNT_SLICE_BYTES = 1024 * 1024;

export interface Checkpoint {
  logId: string;
  /** The counts cover the log up to here. */
  position: number;
  cursors: SavedCursor[];
}

export function readCheckpoint(disk: Disk, dataDirectory: string): Checkpoint | 'missing' | 'damaged' {
  const file = readStateFile(join(dataDirectory, 'cursors'), FORMAT, disk);
  if (file.state !== 'whole') return file.state;
  const checkpoint = JSON.parse(file.payload.toString()) as Checkpoint;
  return file.version === 1 ? { ...checkpoint, cursors: checkpoint.cursors.map(fromVersion1) } : checkpoint;
}

function fromVersion1(saved: SavedCursor): SavedCursor {
  const { selection, removed, neededUntil } = saved;
  const earlier = removed ? [{ selection, untilPosition: neededUntil }] : [];
  return { ...saved, counts: undefined, identity: selection.name, earlier, waivers: [], formerNames: [] };
}

/** A cursor of format version 1 has no fingerprint, so there the same selection has to do. */
function isRenamed(before: Selection, after: Selection): boolean {
  if (before.fingerprint !== undefined) return before.fingerprint === after.fingerprint;
  return after.fingerprint !== undefined && takeAlike(before, after);
}

export class Ledger implements Cursors, Owed, Projection {
  cursors: SinkCursor[] = [];
  /** How often the sinks have been configured. */
  edits = 0;
  /** Called after any cursor has moved, or the sinks have changed. */
  onAdvance: () => void = () => {};
  /** Called before `discardSinks` lets go of what a sink is owed. */
  onDiscard: (isOwed: OwedTest) => void = () => {};
  progress: DeliveryProgress = {
    hasTaken: (cursor, _position, endPosition) => cursor.position >= endPosition,
    hasWaiting: () => false,
    discard: () => {},
  };
  readonly #log: TermLog;
  readonly #disk: Disk;
  readonly #path: string;
  readonly #logger: Logger;
  readonly #recounts = new Map<SinkCursor, object>();
  /** The checkpoint was lost, so a sink that looks new may be owed anything that is retained. */
  readonly #cursorsLost: boolean;
  #savedText = '';
  readonly #saves = new Mutex();

  constructor(log: TermLog, disk: Disk, dataDirectory: string, logger: Logger) {
    this.#log = log;
    this.#disk = disk;
    this.#path = join(dataDirectory, 'cursors');
    this.#logger = logger;
    const checkpoint = readCheckpoint(disk, dataDirectory);
    const usable = typeof checkpoint === 'object' && checkpoint.logId === log.id;
    this.#cursorsLost = !usable && log.durablePosition > log.startPosition;
    if (this.#cursorsLost) {
      logger.warn('the cursors are missing or damaged: sinks start again from the oldest retained record');
    }
    for (const saved of usable ? checkpoint.cursors : []) {
      const position = Math.min(Math.max(saved.position, log.startPosition), log.durablePosition);
      const neededUntil = Math.min(saved.neededUntil, log.durablePosition);
      const counts = position === saved.position ? saved.counts : undefined;
      // What a crash cut off is written anew, under the selection in force.
      const earlier = saved.earlier.map(({ selection, untilPosition }) => ({
        selection,
        untilPosition: Math.min(untilPosition, log.tailPosition),
      }));
      // A copy of a running directory can have cursors that are newer than its log.
      const waivers = saved.waivers.map((waiver) => ({
        ...waiver,
        untilPosition: Math.min(waiver.untilPosition, log.durablePosition),
      }));
      this.cursors.push(this.#cursor({ ...saved, earlier, waivers, position, neededUntil, counts }));
    }
    void log.project(this, usable ? Math.min(checkpoint.position, log.durablePosition) : log.durablePosition);
    for (const cursor of this.cursors) if (!cursor.counted) void this.#recount(cursor);
  }

  get all(): readonly SinkCursor[] {
    return this.cursors;
  }

  /** The oldest position that some sink has still to pass. */
  get neededPosition(): number {
    let position = this.#configured ? this.#log.durablePosition : this.#log.startPosition;
    for (const cursor of this.cursors)
      if (!cursor.removed || cursor.hasBacklog) position = Math.min(position, cursor.position);
    return position;
  }

  get #configured(): boolean {
    return this.edits > 0;
  }

  /** How many sinks take runs with this label. */
  copiesOf(label: Label): number {
    return this.cursors.reduce(
      (count, cursor) => count + (cursor.selects(label, Number.MAX_SAFE_INTEGER) ? 1 : 0),
      0,
    );
  }

  /** Whether every sink that is owed one of these labels, a removed one too, has taken these entries. */
  isDelivered(
    labels: readonly Label[],
    position: number,
    endPosition: number,
    waitingIsEnough: boolean,
  ): boolean {
    return this.cursors.every((cursor) =>
      this.#hasTaken(cursor, labels, position, endPosition, waitingIsEnough),
    );
  }

  configure(selections: readonly Selection[], discard: readonly string[]): SinkCursor[] {
    const log = this.#log;
    // Discarded cursors count too: a replica may see a replacement and the discard that followed as one edit.
    const usualPosition = Math.min(
      this.cursors.length === 0 ? log.startPosition : log.durablePosition,
      ...this.cursors.map((cursor) => cursor.position),
    );
    const chosen = this.match(selections).map(
      (known, index) => known ?? this.#newCursor(selections[index], usualPosition),
    );
    // The tail, since a record may be acknowledged as buffered before it is durable.
    const editPosition = log.tailPosition;
    for (const [index, cursor] of chosen.entries())
      if (cursor.select(selections[index], editPosition)) void this.#recount(cursor);
    const left = this.cursors.filter((cursor) => !chosen.includes(cursor));
    const discarded = left.filter((cursor) => discard.includes(cursor.selection.name));
    const leaving = left.filter((cursor) => !cursor.removed || !this.#configured);
    for (const cursor of left) cursor.select(undefined, editPosition);
    for (const cursor of discarded)
      this.onDiscard((labels, position, end) => !this.#hasTaken(cursor, labels, position, end, false));
    this.cursors = [...chosen, ...left.filter((cursor) => !discarded.includes(cursor))];
    for (const cursor of this.cursors) cursor.yieldNames(selections.map(({ name }) => name));
    for (const cursor of discarded) this.progress.discard(cursor);
    this.edits++;
    this.#forgetRemoved();
    for (const cursor of leaving) {
      if (!this.cursors.includes(cursor) || !(cursor.hasBacklog || this.progress.hasWaiting(cursor)))
        continue;
      this.#logger.warn(
        { sink: cursor.selection.name, records: cursor.lagRecords },
        'a removed sink is still owed records, which no sink will get: they are kept until it returns or discardSinks names it',
      );
    }
    this.onAdvance();
    return chosen;
  }

  /** Finds each sink's cursor: by its name, or else among those that no name claims, as a renamed sink's. */
  match(selections: readonly Selection[]): (SinkCursor | undefined)[] {
    const byName = selections.map(({ name }) => this.cursors.find((each) => each.selection.name === name));
    const unclaimed = new Set(this.cursors.filter((cursor) => !byName.includes(cursor)));
    return selections.map((selection, index) => {
      const cursor = byName[index] ?? [...unclaimed].find((each) => isRenamed(each.selection, selection));
      if (cursor) unclaimed.delete(cursor);
      return cursor;
    });
  }

  named(name: string): SinkCursor | undefined {
    return (
      this.cursors.find(({ selection }) => selection.name === name) ??
      this.cursors.find(({ formerNames }) => formerNames.includes(name))
    );
  }

  async waive(given: Cursor, waiver: Waiver): Promise<void> {
    const cursor = this.cursors.find((each) => each === given);
    if (!cursor) return;
    const untilPosition = Math.min(waiver.untilPosition, this.#log.durablePosition);
    cursor.waivers = [...cursor.waivers, { topic: waiver.topic, untilPosition }];
    cursor.past = withWaiver(cursor.past, { topic: waiver.topic, untilPosition }, cursor.position);
    await this.#recount(cursor);
    await this.save();
    this.onAdvance();
  }

  review(): void {
    this.onAdvance();
  }

  apply(entry: EntryReader): void {
    const cursors = this.cursors;
    if (cursors.length === 0) return;
    while (entry.nextRun()) {
      for (let index = 0; index < cursors.length; index++) cursors[index].charge(entry);
    }
  }

  flush(): void {
    // Removed sinks come last.
    if (this.cursors.at(-1)?.removed) this.#forgetRemoved();
  }

  /** Writes a checkpoint if anything has changed. Losing one only means delivering again. */
  save(): Promise<void> {
    return this.#saves.run(async () => {
      this.#forgetRemoved();
      const cursors = this.cursors.map((cursor) => cursor.saved());
      // Without cursors there is nothing to count, and no need to write as the log grows.
      const position = cursors.length > 0 ? this.#log.durablePosition : Number.MAX_SAFE_INTEGER;
      const text = JSON.stringify({ logId: this.#log.id, position, cursors } satisfies Checkpoint);
      if (text === this.#savedText) return;
      await writeStateFile(this.#path, FORMAT, Buffer.from(text), this.#disk);
      this.#savedText = text;
    });
  }

  /** Ends any count that is under way. */
  close(): void {
    this.#recounts.clear();
  }

  #hasTaken(
    cursor: SinkCursor,
    labels: readonly Label[],
    position: number,
    endPosition: number,
    waitingIsEnough: boolean,
  ): boolean {
    // Once the cursor has passed, the selection that held for these entries may be forgotten.
    if (cursor.position < endPosition && !labels.some((label) => cursor.selects(label, position)))
      return true;
    return this.progress.hasTaken(cursor, position, endPosition, waitingIsEnough);
  }

  #newCursor(selection: Selection, usualPosition: number): SinkCursor {
    const { name, startFrom } = selection;
    let identity = name;
    // No name has a tilde, so this cannot be the first name of a later sink.
    for (let count = 2; this.cursors.some((each) => each.identity === identity); count++)
      identity = `${name}~${count}`;
    let position = usualPosition;
    if (startFrom === 'earliest') position = this.#log.startPosition;
    else if (startFrom && (this.#configured || !this.#cursorsLost))
      position = this.#log.positionAt(Date.now() - toMilliseconds(startFrom));
    const history = { selection, removed: true, earlier: [], waivers: [], formerNames: [] };
    return this.#cursor({ ...history, identity, position, neededUntil: position });
  }

  /** A removed sink's cursor goes once the sink is owed nothing, and nothing for it is still being written. */
  #forgetRemoved(): void {
    const isOwed = (cursor: SinkCursor): boolean =>
      cursor.hasBacklog ||
      cursor.earlier.some(({ untilPosition }) => untilPosition > this.#log.durablePosition) ||
      this.progress.hasWaiting(cursor);
    if (this.#configured) this.cursors = this.cursors.filter((cursor) => !cursor.removed || isOwed(cursor));
  }

  #cursor(saved: SavedCursor): SinkCursor {
    return new SinkCursor(saved, (position) => {
      const { durablePosition } = this.#log;
      invariant(
        position <= durablePosition,
        'a cursor passes only what is durable',
        position,
        durablePosition,
      );
      this.onAdvance();
    });
  }

  /** Counts a cursor's backlog from the log, in slices, while the sidecar serves. */
  #recount(cursor: SinkCursor): Promise<void> {
    const endPosition = this.#log.durablePosition;
    const run = {};
    this.#recounts.set(cursor, run);
    cursor.forgetCounts();
    cursor.counted = false;
    cursor.neededUntil = endPosition;
    const count = async (): Promise<void> => {
      const reader = this.#log.reader(cursor.position);
      let neededUntil = 0;
      for (let pauseAt = cursor.position + RECOUNT_SLICE_BYTES; reader.position < endPosition; ) {
        try {
          const entry = reader.next();
          if (!entry || entry.position >= endPosition) break;
          while (entry.nextRun()) if (cursor.charge(entry)) neededUntil = entry.endPosition;
          if (reader.position < pauseAt) continue;
          await nextTurn();
        } catch (error) {
          if (!(error instanceof PendingReadError)) throw error;
          await error.ready;
        }
        if (this.#recounts.get(cursor) !== run) return;
        reader.seek(Math.max(reader.position, cursor.position));
        pauseAt = reader.position + RECOUNT_SLICE_BYTES;
      }
      if (cursor.neededUntil === endPosition) cursor.neededUntil = neededUntil;
      cursor.counted = true;
      this.#recounts.delete(cursor);
      if (!cursor.hasBacklog) cursor.forgetCounts();
    };
    return count().catch((error: Error) =>
      this.#logger.warn(`cannot count a sink's backlog: ${error.message}`),
    );
  }
}
