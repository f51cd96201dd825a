// Writes what only this disk held into the new run: once, in its order, and with the ids that it had.
import { formatBytes } from '../../crds/units.ts';
import { type SetAsideLog, setAsideLogs } from '../bucket/set-aside.ts';
import { localDisk } from '../disk/disk.ts';
import type { WriteBatch } from '../ingress/contracts.ts';
import { isChange } from '../live/streams/change.ts';
import type { RecordPlace } from '../log/contracts.ts';
import { whenFetched } from '../log/pending-read.ts';
import type { TermLog } from '../log/term-log.ts';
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
  for (const old of setAsideLogs(disk, dataDirectory, reportDamage)) {
    const records = await carry(context, old, await lastCarried(log, old), log, replicate);
    await old.remove();
    if (records > 0)
      logger.warn({ records }, 'carried records that had not reached the bucket into the new run');
  }
}

async function lastCarried(log: TermLog, old: SetAsideLog): Promise<RecordPlace> {
  let last: RecordPlace = { position: -1, index: 0 };
  const reader = log.reader(old.sealedEnd);
  for (;;) {
    const entry = await whenFetched(() => reader.next());
    if (!entry) return last;
    while (entry.nextRun()) {
      while (entry.nextRecord()) {
        const { carriedId } = entry.attributes();
        const place = carriedId === undefined ? undefined : old.runs.placeOf(carriedId);
        if (place && place.position >= old.from) last = place;
      }
    }
  }
}

async function carry(
  { internalInput }: CarryContext,
  old: SetAsideLog,
  last: RecordPlace,
  log: TermLog,
  replicate: () => Promise<void>,
): Promise<number> {
  const queue = internalInput.connect<PromiseWithResolvers<void>>({
    settle: (done, refusal) => (refusal ? done.reject(new Error(refusal.message)) : done.resolve()),
    resume() {},
  });
  const bytesMax = Math.min(BATCH_BYTES_MAX, log.sizeBytes / 32);
  const open = (): WriteBatch => queue.open('carried', 0) as WriteBatch;
  let batch = open();
  const write = async (): Promise<void> => {
    const done = Promise.withResolvers<void>();
    queue.push(batch, done);
    await done.promise;
    // The old segments still fill the disk, so the copy has to leave it as it grows.
    if (log.durablePosition - log.replicatedPosition > log.space.roomBytes / 8) await replicate();
    log.maintain();
    batch = open();
  };
  let records = 0;
  const reader = old.reader();
  for (let entry = reader.next(); entry; entry = reader.next()) {
    if (entry.position < last.position) continue;
    while (entry.nextRun()) {
      // An append to a stream is acknowledged only once it is in the bucket, and its offset may be taken by now.
      if (isChange(entry.label)) break;
      for (let begun = false; entry.nextRecord(); ) {
        if (entry.position === last.position && entry.index <= last.index) continue;
        if (!begun) beginRun(batch, entry);
        const record = entry.record();
        batch.addRecord(record.value, { ...entry.attributes(), carriedId: old.runs.recordId(record) });
        if (entry.label.space === 'topic') records++;
        begun = batch.length < bytesMax;
        if (!begun) await write();
      }
    }
  }
  await write();
  queue.abandon(batch);
  queue.close();
  return records;
}

function beginRun(batch: WriteBatch, entry: EntryReader): void {
  const metaBytes = entry.metaEnd - entry.metaStart;
  batch.beginRun(entry.label, undefined, metaBytes, entry.receivedAtMs);
  entry.bytes.copy(batch.bytes, batch.metaStart, entry.metaStart, entry.metaEnd);
}
