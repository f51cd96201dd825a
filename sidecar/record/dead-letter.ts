// A dead letter is the original record in the topic `_dead`, with these headers before its own.
import { DEAD_TOPIC } from '../../crds/fields.ts';
import { type Header, Label, type LogRecord } from './entry.ts';
import type { EntryWriter } from './entry-writer.ts';

const PREFIX = 'weir-dead-';
/** Always the last of them, so that the record's own headers are never mistaken for ours. */
const LAST_FIELD = 'received-at';
const REASON_CHARACTERS_MAX = 1024;

export interface Cause {
  reason: string;
  sink?: string;
  /** The step's place in `spec.steps`, from 0. */
  step?: number;
  source?: string;
  /** The id under which the sink was offered the record. */
  recordId?: string;
}

export function isDeadLetter(label: Label): boolean {
  return label.name === DEAD_TOPIC && label.space !== 'stream';
}

let lastOrigin: Label | undefined;
let lastLabel: Label;

/** A dead letter that is refused in its turn goes where no sink sees it, so that it cannot loop. */
function deadLabel(origin: Label): Label {
  if (origin !== lastOrigin) {
    const { producer, contentType } = origin;
    const space = isDeadLetter(origin) ? 'internal' : 'topic';
    lastLabel = new Label({ space, name: DEAD_TOPIC, producer, contentType });
    lastOrigin = origin;
  }
  return lastLabel;
}

/** Adds the record to `output` in a run of its own; begin another run before adding anything else. */
export function addDeadLetter(output: EntryWriter, record: LogRecord, cause: Cause): void {
  const fields = {
    reason: cause.reason.slice(0, REASON_CHARACTERS_MAX),
    sink: cause.sink,
    step: cause.step,
    source: cause.source,
    'record-id': cause.recordId,
    [record.label.space === 'stream' ? 'stream' : 'topic']: record.label.name,
    [LAST_FIELD]: new Date(record.receivedAtMs).toISOString(),
  };
  const headers: Header[] = [];
  for (const [name, value] of Object.entries(fields)) {
    if (value !== undefined) headers.push([PREFIX + name, Buffer.from(String(value))]);
  }
  const { key, contentType } = record;
  output.beginRun(deadLabel(record.label), { key, contentType, headers: headers.concat(record.headers) });
  output.addRecord(record.value);
}

/** Undoes `addDeadLetter`. The original's label has no target. */
export function openDeadLetter(letter: LogRecord): { cause: Cause; original: LogRecord } {
  const count = letter.headers.findIndex(([name]) => name === PREFIX + LAST_FIELD) + 1;
  const fields: Record<string, string | undefined> = Object.fromEntries(
    letter.headers.slice(0, count).map(([name, value]) => [name.slice(PREFIX.length), value?.toString()]),
  );
  const { reason = '', sink, step, source, stream, topic = DEAD_TOPIC } = fields;
  const label = new Label({
    space: stream === undefined ? 'topic' : 'stream',
    name: stream ?? topic,
    producer: letter.label.producer,
    contentType: letter.label.contentType,
  });
  const receivedAtMs = Date.parse(fields[LAST_FIELD] ?? '') || letter.receivedAtMs;
  const named = fields['record-id'] === undefined ? undefined : { recordId: fields['record-id'] };
  return {
    cause: { reason, sink, step: step === undefined ? undefined : Number(step), source, ...named },
    original: { ...letter, label, headers: letter.headers.slice(count), receivedAtMs },
  };
}
