// Runs steps over records in memory.
import type { StepSpec } from '../../crds/step.ts';
import { type Attributes, Label, type LabelFields, type LogRecord } from '../../sidecar/record/entry.ts';
import { EntryReader } from '../../sidecar/record/entry-reader.ts';
import { EntryWriter } from '../../sidecar/record/entry-writer.ts';
import { openDeadLetter } from '../../sidecar/record/dead-letter.ts';
import { compileSteps } from '../../sidecar/steps/steps.ts';

export const LIMITS = { recordBytes: 64 * 1024, requestBytes: 256 * 1024, connections: 1, streams: 1 };
export const RECEIVED_AT_MS = 1_700_000_000_000;

export function entryOf(
  values: (string | Buffer | null)[],
  label: Partial<LabelFields> = {},
  attributes?: Attributes,
) {
  const entry = new EntryWriter();
  const fields = { name: 'orders', producer: 'shop', contentType: 'application/json', ...label };
  entry.beginRun(new Label(fields), attributes, 0, RECEIVED_AT_MS);
  for (const value of values) entry.addRecord(value === null ? null : Buffer.from(value));
  return entry;
}

export function recordsOf(entry: EntryWriter) {
  const reader = new EntryReader().wrap(entry.bytes, 0, entry.length);
  const records: LogRecord[] = [];
  while (reader.nextRun()) while (reader.nextRecord()) records.push(reader.record());
  return records;
}

export function run(
  specs: StepSpec[],
  entry: EntryWriter,
  { firstStep = 0, budgetBytes = Infinity, memoryLimitBytes = Infinity } = {},
) {
  const steps = compileSteps(specs, LIMITS, memoryLimitBytes);
  const input = new EntryReader().wrap(entry.bytes, 0, entry.length);
  const blocks: EntryWriter[] = [];
  for (let done = false; !done; ) {
    const output = new EntryWriter();
    done = steps.apply(input, output, firstStep, budgetBytes, blocks.length === 0);
    blocks.push(output);
  }
  const records = blocks.flatMap(recordsOf);
  const kept = records.filter((record) => record.label.name !== '_dead');
  const dead = records.filter((record) => record.label.name === '_dead').map(openDeadLetter);
  return { steps, blocks, records, kept, dead, values: kept.map((record) => record.value?.toString()) };
}
