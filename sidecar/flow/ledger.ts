// Every sink's cursor, and with them the backlog and who owes it. Checkpointed to the file `cursors`.
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Log, Projection } from '../log/contracts.ts';
import type { Disk } from '../disk/disk.ts';
import type { Label } from '../record/entry.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import { type Format, readStateFile, writeStateFile } from '../disk/state-file.ts';
import { Mutex } from '../base/mutex.ts';
import type { Cursors } from './contracts.ts';
import type { Selection } from './selection.ts';
import { type SavedCursor, SinkCursor } from './sink-cursor.ts';

const FORMAT: Format = { magic: 'WCUR', version: 1 };
const RECOUNT_SLICE_BYTES = 1024 * 1024;

export interface Checkpoint {
  logId: string;
  /** The counts cover the log up to here. */
  position: number;
  cursors: SavedCursor[];
}

export function readCheckpoint(disk: Disk, dataDirectory: string): Checkpoint | 'missing' | 'damaged' {
  const file = readStateFile(join(dataDirectory, 'cursors'), FORMAT, disk);
  return file.state === 'whole' ? (JSON.parse(file.payload.toString()) as Checkpoint) : file.state;
}

export class Ledger implements Cursors, Projection {
  cursors: SinkCursor[] = [];
  /** Called after any cursor has moved, or the sinks have changed. */
  onAdvance: () => void = () => {};
  readonly #log: Log;
  readonly #disk: Disk;
  readonly #path: string;
  readonly #logger: Logger;
  readonly #recounts = new Map<SinkCursor, object>();
  #configured = false;
  #savedText = '';
  readonly #saves = new Mutex();

  constructor(log: Log, disk: Disk, dataDirectory: string, logger: Logger) {
    this.#log = log;
    this.#disk = disk;
    this.#path = join(dataDirectory, 'cursors');
    this.#logger = logger;
    const checkpoint = readCheckpoint(disk, dataDirectory);
    const usable = typeof checkpoint === 'object' && checkpoint.logId === log.id;
    if (!usable && log.durablePosition > log.startPosition) {
      logger.warn('the cursors are missing or damaged: sinks start again from the oldest retained record');
    }
    for (const saved of usable ? checkpoint.cursors : []) {
      const position = Math.min(Math.max(saved.position, log.startPosition), log.durablePosition);
      const neededUntil = Math.min(saved.neededUntil, log.durablePosition);
      const counts = position === saved.position ? saved.counts : undefined;
      this.cursors.push(this.#cursor({ ...saved, position, neededUntil, counts }));
    }
    log.project(this, usable ? Math.min(checkpoint.position, log.durablePosition) : log.durablePosition);
    for (const cursor of this.cursors) if (!cursor.counted) this.#recount(cursor);
  }

  /** The oldest position that some sink has still to pass. */
  get neededPosition(): number {
    let position = this.#configured ? this.#log.durablePosition : this.#log.startPosition;
    for (const cursor of this.cursors) position = Math.min(position, cursor.position);
    return position;
  }

  get debtorCount(): number {
    return this.cursors.reduce((most, cursor) => Math.max(most, cursor.debts.size), 0);
  }

  /** Sinks share one copy on disk, so a producer owes what the sink furthest behind has left of it. */
  owedBy(producer: string): number {
    return this.cursors.reduce((most, cursor) => Math.max(most, cursor.debts.get(producer)?.bytes ?? 0), 0);
  }

  debtors(count: number): { producer: string; bytes: number }[] {
    const producers = new Set(this.cursors.flatMap((cursor) => [...cursor.debts.keys()]));
    const debtors = [...producers].map((producer) => ({ producer, bytes: this.owedBy(producer) }));
    return debtors.sort((left, right) => right.bytes - left.bytes).slice(0, count);
  }

  /** How many sinks take runs with this label. */
  copiesOf(label: Label): number {
    return this.cursors.reduce(
      (count, cursor) => count + (!cursor.removed && cursor.selects(label) ? 1 : 0),
      0,
    );
  }

  /** Whether every sink that takes one of these labels has passed the position. */
  isDelivered(labels: readonly Label[], position: number): boolean {
    return this.cursors.every(
      (cursor) =>
        cursor.removed || cursor.position >= position || !labels.some((label) => cursor.selects(label)),
    );
  }

  configure(selections: readonly Selection[], discard: readonly string[]): SinkCursor[] {
    // Discarded cursors count too: a replica may see a rename and the discard that followed as one edit.
    const position = Math.min(
      this.cursors.length === 0 ? this.#log.startPosition : this.#log.durablePosition,
      ...this.cursors.map((cursor) => cursor.position),
    );
    const chosen = selections.map((selection) => {
      const cursor =
        this.cursors.find((each) => each.selection.name === selection.name) ??
        this.#cursor({ selection, position, neededUntil: position, removed: true });
      if (cursor.removed || JSON.stringify(cursor.selection) !== JSON.stringify(selection)) {
        cursor.selection = selection;
        cursor.removed = false;
        this.#recount(cursor);
      }
      return cursor;
    });
    const removed = this.cursors.filter(
      (cursor) => !chosen.includes(cursor) && cursor.hasBacklog && !discard.includes(cursor.selection.name),
    );
    for (const cursor of removed) {
      if (!cursor.removed) {
        this.#logger.warn(
          { sink: cursor.selection.name },
          'a removed sink has a backlog: the log keeps it and all that follows, and will fill, until the sink returns or discardSinks names it',
        );
      }
      cursor.removed = true;
    }
    this.cursors = [...chosen, ...removed];
    this.#configured = true;
    this.onAdvance();
    return chosen;
  }

  apply(entry: EntryReader): void {
    const cursors = this.cursors;
    if (cursors.length === 0) return;
    while (entry.nextRun()) {
      for (let index = 0; index < cursors.length; index++)
        if (!cursors[index].removed) cursors[index].charge(entry);
    }
  }

  /** Writes a checkpoint if anything has changed. Losing one only means delivering again. */
  save(): Promise<void> {
    return this.#saves.run(async () => {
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

  #cursor(saved: SavedCursor): SinkCursor {
    return new SinkCursor(saved, () => this.onAdvance());
  }

  /** Counts a cursor's backlog from the log, in slices, while the sidecar serves. */
  #recount(cursor: SinkCursor): void {
    const endPosition = cursor.removed ? cursor.neededUntil : this.#log.durablePosition;
    const run = {};
    this.#recounts.set(cursor, run);
    cursor.forgetCounts();
    cursor.counted = false;
    cursor.neededUntil = endPosition;
    const count = async (): Promise<void> => {
      const reader = this.#log.reader(cursor.position);
      let neededUntil = 0;
      for (let pauseAt = cursor.position + RECOUNT_SLICE_BYTES; reader.position < endPosition; ) {
        const entry = reader.next();
        if (!entry || entry.position >= endPosition) break;
        while (entry.nextRun()) if (cursor.charge(entry)) neededUntil = entry.endPosition;
        if (reader.position < pauseAt) continue;
        await nextTurn();
        if (this.#recounts.get(cursor) !== run) return;
        reader.seek(Math.max(reader.position, cursor.position));
        pauseAt = reader.position + RECOUNT_SLICE_BYTES;
      }
      if (cursor.neededUntil === endPosition) cursor.neededUntil = neededUntil;
      cursor.counted = true;
      this.#recounts.delete(cursor);
      if (cursor.hasBacklog) return;
      cursor.forgetCounts();
      if (!cursor.removed) return;
      this.cursors = this.cursors.filter((each) => each !== cursor);
      this.onAdvance();
    };
    count().catch((error: Error) => this.#logger.warn(`cannot count a sink's backlog: ${error.message}`));
  }
}
