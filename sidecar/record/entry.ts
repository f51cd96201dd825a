// An entry is what one request becomes in the log: it is stored, read and lost whole or not at all.
// All numbers are little-endian.
//
//   entry   = run*
//   run     = u32 runBytes, u32 recordCount, f64 receivedAtMs, u16 labelBytes, u16 metaBytes,
//             u32 attributeBytes, label, meta, attributes?, record*
//   label   = u8 space, then name, producer, contentType, target, each as u16 length + UTF-8
//   record  = u32 (valueBytes | HAS_ATTRIBUTES | TOMBSTONE), [u32 attributeBytes, attributes], value
//   attributes = i32 keyBytes (-1: none), key, u16 length + contentType, u32 (headerCount | HAS_ID),
//                (u16 length + name, i32 valueBytes (-1: null), value)*, [u16 length + id]
//
// A run's attributes apply to each of its records that has none of its own.

export const RUN_HEADER_BYTES = 24;
export const RUN_RECORD_COUNT = 4;
export const RUN_RECEIVED_AT = 8;
export const RUN_LABEL_BYTES = 16;
export const RUN_META_BYTES = 18;
export const RUN_ATTRIBUTE_BYTES = 20;

export const RECORD_HEADER_BYTES = 4;
export const HAS_ATTRIBUTES = 1 << 30;
export const TOMBSTONE = 1 << 29;
export const VALUE_BYTES_MASK = TOMBSTONE - 1;
const HAS_ID = 1 << 30;

/** Topics and streams are separate name spaces. Sinks never see `internal` runs. */
export type Space = 'topic' | 'stream' | 'internal';
const SPACES: readonly Space[] = ['topic', 'stream', 'internal'];

export interface LabelFields {
  space?: Space;
  name: string;
  /** Who owes the backlog: a token's name. Default: the name. */
  producer?: string;
  contentType: string;
  /** When set, only this sink takes the run: a replayed dead letter. */
  target?: string;
}

/** What a run's records share. Encoded once, so keep one for as long as a sender repeats itself. */
export class Label {
  readonly space: Space;
  readonly name: string;
  readonly producer: string;
  readonly contentType: string;
  readonly target: string;
  readonly bytes: Buffer;

  constructor(fields: LabelFields) {
    this.space = fields.space ?? 'topic';
    this.name = fields.name;
    this.producer = fields.producer || fields.name;
    this.contentType = fields.contentType;
    this.target = fields.target ?? '';
    const texts = [
      this.name,
      this.producer === this.name ? '' : this.producer,
      this.contentType,
      this.target,
    ];
    // Not from Buffer's shared slab, which a label that is kept would pin whole.
    this.bytes = Buffer.alloc(texts.reduce((sum, text) => sum + 2 + Buffer.byteLength(text), 1));
    this.bytes[0] = SPACES.indexOf(this.space);
    let offset = 1;
    for (const text of texts) offset = writeText(this.bytes, offset, text);
  }

  static decode(bytes: Buffer, start: number): Label {
    const texts: string[] = [];
    for (let offset = start + 1; texts.length < 4; ) {
      const end = offset + 2 + bytes.readUInt16LE(offset);
      texts.push(bytes.toString('utf8', offset + 2, end));
      offset = end;
    }
    const [name, producer, contentType, target] = texts;
    return new Label({ space: SPACES[bytes[start]], name, producer, contentType, target });
  }
}

/** A name may repeat, and Kafka allows a null value. */
export type Header = readonly [name: string, value: Buffer | null];

export interface Attributes {
  key?: Buffer | undefined;
  headers?: readonly Header[] | undefined;
  /** Overrides the label's. */
  contentType?: string | undefined;
  /** For one record that is carried over from another place or log, and keeps the id that it had there. */
  carriedId?: string | undefined;
}

/** A record as sinks, steps and readers see it. */
export interface LogRecord {
  label: Label;
  /** Null is a tombstone, which is not an empty value. */
  value: Buffer | null;
  contentType: string;
  key: Buffer | undefined;
  headers: readonly Header[];
  receivedAtMs: number;
  /** Only if it was first written elsewhere. Ask `Runs.recordId` for any record's id. */
  id?: string | undefined;
  /** The position of its entry in the log. */
  position: number;
  /** Its place among all the records of the entry. */
  index: number;
}

export function attributesBytes({ key, headers = [], contentType = '', carriedId }: Attributes): number {
  let bytes = 10 + (key?.length ?? 0) + Buffer.byteLength(contentType);
  for (const [name, value] of headers) bytes += 6 + Buffer.byteLength(name) + (value?.length ?? 0);
  return carriedId ? bytes + 2 + Buffer.byteLength(carriedId) : bytes;
}

export function writeAttributes(bytes: Buffer, start: number, attributes: Attributes): number {
  const { key, headers = [], contentType = '', carriedId } = attributes;
  let offset = writeText(bytes, writeOptional(bytes, start, key), contentType);
  offset = bytes.writeUInt32LE(headers.length | (carriedId ? HAS_ID : 0), offset);
  for (const [name, value] of headers) offset = writeOptional(bytes, writeText(bytes, offset, name), value);
  return carriedId ? writeText(bytes, offset, carriedId) : offset;
}

export function readAttributes(bytes: Buffer, start: number): Attributes {
  let offset = start;
  const optional = (): Buffer | null => {
    const length = bytes.readInt32LE(offset);
    offset += 4 + Math.max(length, 0);
    return length < 0 ? null : bytes.subarray(offset - length, offset);
  };
  const text = (): string => {
    const length = bytes.readUInt16LE(offset);
    offset += 2 + length;
    return bytes.toString('utf8', offset - length, offset);
  };
  const key = optional() ?? undefined;
  const contentType = text() || undefined;
  const headers: Header[] = [];
  const count = bytes.readUInt32LE(offset);
  offset += 4;
  while (headers.length < (count & ~HAS_ID)) headers.push([text(), optional()]);
  return { key, headers, contentType, carriedId: count & HAS_ID ? text() : undefined };
}

function writeText(bytes: Buffer, offset: number, text: string): number {
  const length = bytes.write(text, offset + 2);
  return bytes.writeUInt16LE(length, offset) + length;
}

function writeOptional(bytes: Buffer, offset: number, value: Buffer | null | undefined): number {
  const start = bytes.writeInt32LE(value ? value.length : -1, offset);
  return start + (value ? value.copy(bytes, start) : 0);
}
