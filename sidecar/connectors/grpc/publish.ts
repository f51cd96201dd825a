// weir.v1.Ingest: a PublishRequest goes from its wire bytes into the batch. See proto/weir/v1/ingest.proto.
import { isUtf8 } from 'node:buffer';
import { DEAD_TOPIC, TOPIC_PATTERN, TOPIC_RULE } from '../../../crds/fields.ts';
import { formatBytes } from '../../../crds/units.ts';
import type { WriteBatch } from '../../ingress/contracts.ts';
import type { Refusal } from '../../flow/refusal.ts';
import { matchesBytes, NO_BYTES } from '../../base/bytes.ts';
import { type Header, Label, RECORD_HEADER_BYTES, RUN_HEADER_BYTES } from '../../record/entry.ts';
import { DELIMITED, MalformedError, WireReader } from '../../codec/protobuf/reader.ts';
import { WireWriter } from '../../codec/protobuf/writer.ts';
import { Problem } from '../../codec/problem.ts';
import type { Method, Request } from '../../net/grpc/method.ts';

const DEFAULT_CONTENT_TYPE = 'application/octet-stream';
const TOPIC_BYTES_MAX = 249;
const CONTENT_TYPE_BYTES_MAX = 1024;
const HEADER_NAME_BYTES_MAX = 1024;
const HEADERS_MAX = 1024;
/** What a record's key, headers and content type may come to. */
const ATTRIBUTE_BYTES_MAX = 1024 * 1024;
/** The lengths and counts that the log keeps with a record's attributes, and with each header. */
const ATTRIBUTES_FRAMING_BYTES = 14;
const HEADER_FRAMING_BYTES = 6;

export class Publish implements Method {
  readonly streaming: boolean;
  readonly #recordBytesMax: number;
  #label: Label | undefined;

  // The current record, as ranges of the message.
  #valueStart = 0;
  #valueEnd = 0;
  #keyStart = 0;
  #keyEnd = 0;
  #typeStart = 0;
  #typeEnd = 0;
  #headerBytes = 0;

  constructor(streaming: boolean, recordBytesMax: number) {
    this.streaming = streaming;
    this.#recordBytesMax = recordBytesMax;
  }

  topicOf(bytes: Buffer, start: number, end: number): string | undefined {
    if (end - start < 3 || bytes[start] !== ((1 << 3) | DELIMITED)) return undefined;
    const long = bytes[start + 1] >= 0x80;
    const length = long ? (bytes[start + 1] & 0x7f) | (bytes[start + 2] << 7) : bytes[start + 1];
    const from = start + (long ? 3 : 2);
    if (length > TOPIC_BYTES_MAX || from + length > end) return undefined;
    return bytes.toString('latin1', from, from + length);
  }

  store({ message, batch, tokenName, admit }: Request): Buffer | Refusal {
    try {
      const { topic, contentType, records, recordBytes } = this.#measure(message);
      const label = this.#labelOf(topic, tokenName, contentType.toString('latin1') || DEFAULT_CONTENT_TYPE);
      const entryBytes = RUN_HEADER_BYTES + label.bytes.length + recordBytes;
      const refusal =
        admit(topic) ??
        (entryBytes > message.length ? batch.reserve(entryBytes - message.length) : undefined);
      if (refusal) return refusal;
      if (records === 0) return NO_BYTES;
      batch.ensure(entryBytes);
      batch.beginRun(label);
      this.#copy(message, contentType, batch);
      return new WireWriter().unsigned(1, records).finish();
    } catch (error) {
      throw error instanceof MalformedError ? new Problem(400, error.message) : error;
    }
  }

  /** Checks the whole request. The first record's content type becomes the run's. */
  #measure(message: Buffer): { topic: string; contentType: Buffer; records: number; recordBytes: number } {
    const reader = new WireReader(message);
    let topic = NO_BYTES;
    let contentType = NO_BYTES;
    let records = 0;
    let recordBytes = 0;
    while (reader.next(message.length)) {
      if (reader.is(1, DELIMITED)) topic = reader.payload();
      if (!reader.is(2, DELIMITED)) continue;
      this.#readRecord(reader, undefined);
      const ownType = !this.#hasType(message, contentType);
      if (ownType) checkContentType(message, this.#typeStart, this.#typeEnd, records);
      if (records === 0) contentType = message.subarray(this.#typeStart, this.#typeEnd);

      let attributeBytes = this.#keyEnd - this.#keyStart + this.#headerBytes;
      if (ownType && records > 0)
        attributeBytes += this.#typeEnd - this.#typeStart || DEFAULT_CONTENT_TYPE.length;
      const valueBytes = this.#valueEnd - this.#valueStart;
      if (valueBytes > this.#recordBytesMax) {
        const limit = formatBytes(this.#recordBytesMax);
        throw new Problem(413, `records[${records}] is larger than limits.recordBytes (${limit})`);
      }
      if (attributeBytes > ATTRIBUTE_BYTES_MAX) {
        const limit = formatBytes(ATTRIBUTE_BYTES_MAX);
        throw new Problem(413, `the key and headers of records[${records}] are larger than ${limit}`);
      }
      recordBytes += RECORD_HEADER_BYTES + valueBytes;
      if (attributeBytes > 0) recordBytes += ATTRIBUTES_FRAMING_BYTES + attributeBytes;
      records++;
    }
    return { topic: topic.toString('latin1', 0, TOPIC_BYTES_MAX + 1), contentType, records, recordBytes };
  }

  #copy(message: Buffer, runType: Buffer, batch: WriteBatch): void {
    const reader = new WireReader(message);
    while (reader.next(message.length)) {
      if (reader.field !== 2) continue;
      this.#readRecord(reader, undefined);
      const sameType = this.#hasType(message, runType);
      const hasKey = this.#keyEnd > this.#keyStart;
      if (sameType && !hasKey && this.#headerBytes === 0) {
        batch.add(message, this.#valueStart, this.#valueEnd);
        continue;
      }
      batch.addRecord(message.subarray(this.#valueStart, this.#valueEnd), {
        key: hasKey ? message.subarray(this.#keyStart, this.#keyEnd) : undefined,
        headers: this.#headerBytes > 0 ? this.#headers(reader) : undefined,
        contentType: sameType
          ? undefined
          : message.toString('latin1', this.#typeStart, this.#typeEnd) || DEFAULT_CONTENT_TYPE,
      });
    }
  }

  /** Leaves `reader` as it found it: at the record's field. */
  #readRecord(reader: WireReader, headers: Header[] | undefined): void {
    this.#valueStart = this.#valueEnd = this.#keyStart = this.#keyEnd = this.#typeStart = this.#typeEnd = 0;
    this.#headerBytes = 0;
    const start = reader.start;
    const end = reader.enter();
    for (let headerCount = 0; reader.next(end); ) {
      if (reader.is(1, DELIMITED)) {
        this.#valueStart = reader.start;
        this.#valueEnd = reader.offset;
      } else if (reader.is(4, DELIMITED)) {
        this.#typeStart = reader.start;
        this.#typeEnd = reader.offset;
      } else if (reader.is(2, DELIMITED)) {
        this.#keyStart = reader.start;
        this.#keyEnd = reader.offset;
      } else if (reader.is(3, DELIMITED)) {
        if (++headerCount > HEADERS_MAX)
          throw new Problem(400, `a record has more than ${HEADERS_MAX} headers`);
        this.#headerBytes += readHeader(reader, headers);
      }
    }
    reader.start = start;
  }

  #headers(reader: WireReader): Header[] {
    const headers: Header[] = [];
    this.#readRecord(reader, headers);
    return headers;
  }

  #hasType(message: Buffer, type: Buffer): boolean {
    return this.#typeEnd - this.#typeStart === type.length && matchesBytes(message, this.#typeStart, type);
  }

  #labelOf(name: string, producer: string | undefined, contentType: string): Label {
    const last = this.#label;
    if (last?.name === name && last.producer === (producer ?? name) && last.contentType === contentType)
      return last;
    if (name === DEAD_TOPIC) throw new Problem(400, `the topic ${DEAD_TOPIC} is for Weir's own dead letters`);
    if (!TOPIC_PATTERN.test(name)) throw new Problem(400, `expected a topic name: ${TOPIC_RULE}`);
    this.#label = new Label({ name, producer, contentType });
    return this.#label;
  }
}

/** Returns the bytes that the header takes in the log, and adds it to `headers` if that is given. */
function readHeader(reader: WireReader, headers: Header[] | undefined): number {
  let name = NO_BYTES;
  let valueStart = 0;
  let valueEnd = 0;
  for (const end = reader.enter(); reader.next(end); ) {
    if (reader.is(1, DELIMITED)) name = reader.payload();
    else if (reader.is(2, DELIMITED)) {
      valueStart = reader.start;
      valueEnd = reader.offset;
    }
  }
  if (name.length > HEADER_NAME_BYTES_MAX || !isUtf8(name)) {
    throw new Problem(400, `expected a header's name to be UTF-8, of up to ${HEADER_NAME_BYTES_MAX} bytes`);
  }
  headers?.push([name.toString(), reader.bytes.subarray(valueStart, valueEnd)]);
  return HEADER_FRAMING_BYTES + name.length + valueEnd - valueStart;
}

/** A content type becomes an HTTP header at some sinks. */
function checkContentType(message: Buffer, start: number, end: number, index: number): void {
  let valid = end - start <= CONTENT_TYPE_BYTES_MAX;
  for (let at = start; valid && at < end; at++) valid = message[at] >= 0x20 && message[at] < 0x7f;
  if (valid) return;
  const rule = `up to ${CONTENT_TYPE_BYTES_MAX} printable ASCII characters`;
  throw new Problem(400, `expected the content_type of records[${index}] to be ${rule}`);
}
