// With `keepTimestamp`, a record's Kafka timestamp travels in a header, which a Kafka sink turns back.
import type { Header, LogRecord } from '../../record/entry.ts';
import type { KafkaRecord } from './protocol/batch-reader.ts';
import type { OutgoingRecord } from './protocol/batch-writer.ts';

const HEADER = 'weir-kafka-timestamp';

export function* withTimestampHeaders(records: Iterable<KafkaRecord>): Iterable<KafkaRecord> {
  for (const record of records) {
    if (record.timestampMs >= 0) (record.headers ??= []).push([HEADER, Buffer.from(`${record.timestampMs}`)]);
    yield record;
  }
}

/** A header that holds no time is sent on like any other. */
export function withKeptTimestamp(record: LogRecord): OutgoingRecord {
  const { key, value, headers } = record;
  const kept = headers.findLast(([name]: Header) => name === HEADER);
  const text = kept?.[1]?.toString('latin1');
  if (!text || !/^\d{1,15}$/.test(text)) return record;
  return { key, value, headers: headers.filter((header) => header !== kept), receivedAtMs: Number(text) };
}
