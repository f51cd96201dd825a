import { formatBytes } from '../../crds/units.ts';
import { matchesGlob } from '../../sidecar/base/glob.ts';
import type { SavedCursor } from '../../sidecar/flow/sink-cursor.ts';
import { DEAD_TOPIC } from '../../crds/fields.ts';
import type { Label } from '../../sidecar/record/entry.ts';
import { openStoppedLog, type StoppedLog } from '../../sidecar/log/inspect.ts';
import { envelopeOf, lineOf } from '../../sidecar/codec/text/lines.ts';
import { print } from '../terminal.ts';
import { damageOf, isOwed, runsOf, savedCursors } from './stopped.ts';

const WRITE_BYTES = 256 * 1024;
const NEWLINE = Buffer.from('\n');

export interface ExportOptions {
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

export async function exportLog(dataDirectory: string, options: ExportOptions): Promise<void> {
  const log = await openStoppedLog(dataDirectory);
  try {
    const cursor =
      options.undelivered === undefined ? undefined : cursorOf(log, dataDirectory, options.undelivered);
    let parts: Buffer[] = [];
    let bytes = 0;
    for (const run of runsOf(log, cursor?.position)) {
      if (!isWanted(run.label, options) || (cursor && !isOwed(cursor, run))) continue;
      while (run.nextRecord()) {
        const line = (options.json ? envelopeOf : lineOf)(run.record());
        parts.push(line, NEWLINE);
        bytes += line.length + 1;
        if (bytes < WRITE_BYTES) continue;
        await print(Buffer.concat(parts));
        [parts, bytes] = [[], 0];
      }
    }
    await print(Buffer.concat(parts));
    const damagedBytes = damageOf(log).reduce((sum, stretch) => sum + stretch.bytes, 0);
    if (damagedBytes > 0) {
      throw new Error(`skipped ${formatBytes(damagedBytes)} of damaged log; "weir log inspect" shows where`);
    }
  } finally {
    log.close();
  }
}
