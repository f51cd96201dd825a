// What `weir log inspect` and `export` share.
import { readCheckpoint } from '../../sidecar/flow/ledger.ts';
import { selectedFrom, selectedUntil } from '../../sidecar/flow/selection.ts';
import type { SavedCursor } from '../../sidecar/flow/sink-cursor.ts';
import { localDisk } from '../../sidecar/disk/disk.ts';
import type { EntryReader } from '../../sidecar/record/entry-reader.ts';
import type { StoppedLog } from '../../sidecar/log/inspect.ts';
import { whenFetched } from '../../sidecar/log/pending-read.ts';
import { systemClock } from '../../sidecar/base/clock.ts';
import { RetryQueue } from '../../sidecar/delivery/retry-queue/queue.ts';
import type { OpenedLog } from './open.ts';
import { pino } from 'pino';

/** The sinks' places as last saved; undefined where their file is damaged, or is another log's. */
export function savedCursors(log: StoppedLog, dataDirectory: string): SavedCursor[] | undefined {
  const checkpoint = readCheckpoint(localDisk, dataDirectory);
  if (checkpoint === 'missing') return [];
  return checkpoint !== 'damaged' && checkpoint.logId === log.id ? checkpoint.cursors : undefined;
}

/** The records that wait for another try. The sink's cursor has passed them, and the log may have too. */
export function retryQueueOf({ log, dataDirectory }: OpenedLog, { identity }: SavedCursor): RetryQueue {
  return new RetryQueue({
    dataDirectory,
    identity,
    logId: log.id,
    // It would otherwise remove what a crash has left.
    disk: { ...localDisk, remove() {} },
    clock: systemClock,
    now: Date.now,
    logger: pino({ level: 'error', base: null }, process.stderr),
    bytesByProducer: new Map(),
  });
}

/** Whether the sink has still to take the entry's current run. */
export function isOwed(cursor: SavedCursor, entry: EntryReader): boolean {
  return (
    entry.position >= Math.max(cursor.position, selectedFrom(cursor, entry.label)) &&
    entry.position < selectedUntil(cursor, entry.label)
  );
}

/** Yields one reused view, at each run that holds users' records. */
export async function* runsOf({ log, signal }: OpenedLog, position = 0): AsyncGenerator<EntryReader> {
  const reader = log.reader(position);
  const next = (): EntryReader | undefined => reader.next();
  for (let entry = await whenFetched(next, signal); entry; entry = await whenFetched(next, signal)) {
    while (entry.nextRun()) if (entry.label.space !== 'internal' && entry.runRecordCount > 0) yield entry;
  }
}

/** The ranges that reading has had to skip so far. */
export function damageOf(log: StoppedLog): { position: number; bytes: number; file: string | undefined }[] {
  return [...log.damage].map(([position, end]) => ({
    position,
    bytes: end - position,
    file: log.segments.findLast(({ basePosition }) => basePosition <= position)?.path,
  }));
}
