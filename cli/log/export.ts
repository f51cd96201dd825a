import { formatBytes } from '../../crds/units.ts';
import { matchesGlob } from '../../sidecar/base/glob.ts';
import type { SavedCursor } from '../../sidecar/flow/sink-cursor.ts';
import { DEAD_TOPIC } from '../../crds/fields.ts';
import type { Label, LogRecord } from '../../sidecar/record/entry.ts';
import type { StoppedLog } from '../../sidecar/log/inspect.ts';
import { envelopeOf, lineOf } from '../../sidecar/codec/text/lines.ts';
import { print } from '../terminal.ts';
import type { BucketOptions } from './bucket.ts';
import { openLogAt } from './open.ts';
import { damageOf, isOwed, retryQueueOf, runsOf, savedCursors } from './stopped.ts';

const WRITE_BYTES = 256 * 1024;
const NEWLINE = Buffer.from('\n');

export interface ExportOptions extends BucketOptions {
  topic?: string[];
  stream?: string[];
  undelivered?: string;
  json?: boolean;
}

function isWanted({ space, name }: Label, { topic, stream, undelivered, json }: ExportOptions): boolean {
  if (topic || stream)
    return (space === 'topic' ? topic : stream)?.some((glob) => matchesGlob(glob, name)) ?? false;
  // As a bare value, a dead letter could not be told from the record that it is a copy of.
  return !!json || undelivered !== undefined || space !== 'topic' || name !== DEAD_TOPIC;
}

function cursorOf(log: StoppedLog, dataDirectory: string, sink: string): SavedCursor {
  const cursors = savedCursors(log, dataDirectory);
  if (!cursors) throw new Error("the sinks' places are damaged: export without --undelivered");
  const cursor = cursors.find(({ selection }) => selection.name === sink);
  if (cursor) return cursor;
  const names = cursors.map(({ selection }) => selection.name).join(', ');
  throw new Error(`this log has no sink "${sink}"; it has ${names || 'none'}`);
}

export async function exportLog(place: string, options: ExportOptions): Promise<void> {
  const opened = await openLogAt(place, options);
  const { log, dataDirectory } = opened;
  try {
    const cursor =
      options.undelivered === undefined ? undefined : cursorOf(log, dataDirectory, options.undelivered);
    const parts: Buffer[] = [];
    let bytes = 0;
    /** Returns whether it is time to flush. */
    const add = (record: LogRecord): boolean => {
      const line = (options.json ? envelopeOf : lineOf)(record);
      parts.push(line, NEWLINE);
      return (bytes += line.length + 1) >= WRITE_BYTES;
    };
    const flush = (): Promise<void> => {
      bytes = 0;
      return print(Buffer.concat(parts.splice(0)));
    };
    const queue = cursor && retryQueueOf(opened, cursor);
    for (const file of queue?.files ?? []) {
      for (const { record } of queue?.read(file) ?? []) {
        // One that the saved cursor has not passed is read from the log below.
        if (record.position < (cursor?.position ?? 0) && isWanted(record.label, options) && add(record))
          await flush();
      }
    }
    for await (const run of runsOf(opened, cursor?.position)) {
      if (!isWanted(run.label, options) || (cursor && !isOwed(cursor, run))) continue;
      while (run.nextRecord()) if (add(run.record())) await flush();
    }
    await flush();
    const damagedBytes = damageOf(log).reduce((sum, range) => sum + range.bytes, 0);
    if (damagedBytes > 0) {
      throw new Error(`skipped ${formatBytes(damagedBytes)} of damaged log; "weir log inspect" shows where`);
    }
  } finally {
    opened.close();
  }
}
