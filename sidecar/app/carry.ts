// Writes what only this disk held into the new run: once, in its order, and with the ids that it had.
import { formatBytes } from '../../crds/units.ts';
import { type LogToCarry, logsToCarry } from '../bucket/carry-folder.ts';
import { localDisk } from '../disk/disk.ts';
import type { WriteBatch } from '../ingress/contracts.ts';
import { isChange } from '../live/streams/change.ts';
import { whenFetched } from '../log/pending-read.ts';
import type { TermLog } from '../log/term-log.ts';
import { isDeadLetter, openDeadLetter } from '../record/dead-letter.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import type { SidecarContext } from '../sdk/context.ts';

const BATCH_BYTES_MAX = 1024 * 1024;

type CarryContext = Pick<SidecarContext, 'dataDirectory' | 'internalInput' | 'logger'>;

/** Call it before the sources open. After a crash it goes on where it was. */
export async function carryRecords(
  context: CarryContext,
  log: TermLog,
  replicate: () => Promise<void>,
  disk = localDisk,
): Promise<void> {
  const { dataDirectory, logger } = context;
  const reportDamage = (position: number, end: number): void =>
    logger.error(
      { position },
      `${formatBytes(end - position)} of what only this disk held are damaged, and lost`,
    );
  for (const old of logsToCarry(disk, dataDirectory, reportDamage)) {
    const records = await carry(context, old, log, replicate);
    await old.remove();
    if (records > 0)
      logger.warn({ records }, 'carried records that had not reached the bucket into the new run');
  }
}

/** Yields one reused view, at each record that is to be carried. */
function* recordsOf(old: LogToCarry): Generator<EntryReader, undefined> {
  const reader = old.reader();
  for (let entry = reader.next(); entry; entry = reader.next()) {
    // An append to a stream is acknowledged only once it is in the bucket, and its offset may be taken by now.
    while (entry.nextRun() && !isChange(entry.label)) {
      const isLetter = isDeadLetter(entry.label) && !entry.label.target;
      while (entry.nextRecord()) {
        // The state in the bucket is older than a sink's letter, so that sink will be offered the record again.
        if (!isLetter || !openDeadLetter(entry.record()).cause.sink) yield entry;
      }
    }
  }
}

/** How many records earlier starts have carried. They went in order, so the last one that is found tells. */
async function countCarried(old: LogToCarry, log: TermLog): Promise<number> {
  const lastIds = new Set<string>();
  const reader = log.reader(old.sealedEnd);
  const next = (): EntryReader | undefined => reader.next();
  for (let entry = await whenFetched(next); entry; entry = await whenFetched(next)) {
    let lastId: string | undefined;
    while (entry.nextRun()) while (entry.nextRecord()) lastId = entry.attributes().carriedId;
    if (lastId) lastIds.add(lastId);
  }
  if (lastIds.size === 0) return 0;
  let [carried, count] = [0, 0];
  for (const entry of recordsOf(old)) {
    count++;
    if (lastIds.has(old.runs.recordId(entry.record()))) carried = count;
  }
  return carried;
}

async function carry(
  { internalInput }: CarryContext,
  old: LogToCarry,
  log: TermLog,
  replicate: () => Promise<void>,
): Promise<number> {
  const queue = internalInput.connect<PromiseWithResolvers<void>>({
    settle: (done, refusal) => (refusal ? done.reject(new Error(refusal.message)) : done.resolve()),
    resume() {},
  });
  const bytesMax = Math.min(BATCH_BYTES_MAX, log.sizeBytes / 32);
  const records = recordsOf(old);
  for (let carried = await countCarried(old, log); carried > 0; carried--) records.next();
  let count = 0;
  for (let entry = records.next().value; entry; ) {
    const batch = queue.open('carried', 0) as WriteBatch;
    for (let run = ''; entry && batch.length < bytesMax; entry = records.next().value) {
      const record = entry.record();
      const place = `${entry.position}.${entry.metaStart}`;
      if (place !== run) beginRun(batch, entry);
      run = place;
      batch.addRecord(record.value, { ...entry.attributes(), carriedId: old.runs.recordId(record) });
      if (entry.label.space === 'topic') count++;
    }
    const done = Promise.withResolvers<void>();
    queue.push(batch, done);
    await done.promise;
    // The old segments still fill the disk, so the copy has to leave it as it grows.
    if (log.durablePosition - log.replicatedPosition > log.space.roomBytes / 8) await replicate();
    log.maintain();
  }
  queue.close();
  return count;
}

function beginRun(batch: WriteBatch, entry: EntryReader): void {
  const metaBytes = entry.metaEnd - entry.metaStart;
  batch.beginRun(entry.label, undefined, metaBytes, entry.receivedAtMs);
  entry.bytes.copy(batch.bytes, batch.metaStart, entry.metaStart, entry.metaEnd);
}
