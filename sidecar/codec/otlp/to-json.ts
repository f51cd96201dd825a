// Protobuf to OTLP/JSON, from bytes to bytes.
import { DELIMITED, FIXED64, VARINT, WireReader } from '../protobuf/reader.ts';
import { WireWriter } from '../protobuf/writer.ts';
import { JsonWriter, wordsOf } from './json-writer.ts';
import { regroup } from './regroup.ts';
import type { Signal } from './signal.ts';
import { type Field, type MessageType, requestType } from './types.ts';
import { currentField } from './validate.ts';

const COMMA = 0x2c;
const CLOSE_BRACKET = 0x5d;
const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;

const output = new JsonWriter();

/** The export as one line of JSON, in a view that lasts until the next call. Throws MalformedError. */
export function protobufToJson(signal: Signal, bytes: Buffer, start = 0, end = bytes.length): Buffer {
  const type = requestType(signal);
  if (!transcode(type, bytes, start, end)) {
    const regrouped = new WireWriter();
    try {
      regroup(type, bytes.subarray(start, end), regrouped, 0);
      transcode(type, regrouped.bytes, 0, regrouped.length);
    } finally {
      regrouped.release();
    }
  }
  return output.bytes.subarray(0, output.length);
}

function transcode(type: MessageType, bytes: Buffer, start: number, end: number): boolean {
  output.reset();
  output.ensure(end - start);
  return writeMessage(new WireReader(bytes, start), wordsOf(bytes), type, end, 0);
}

/** Returns false on meeting a field for the second time, other than next in a list: JSON cannot say that. */
function writeMessage(
  reader: WireReader,
  words: DataView,
  type: MessageType,
  end: number,
  depth: number,
): boolean {
  output.byte(OPEN_BRACE);
  let seen = 0;
  let list: Field | undefined;
  while (reader.next(end)) {
    const field = currentField(reader, type, depth);
    if (field === undefined) continue;
    const packed = field.packable && reader.wireType === DELIMITED;
    if (packed && reader.start === reader.offset) continue;
    output.ensure(0);
    if (field === list) output.byte(COMMA);
    else {
      if ((seen & field.bit) !== 0) return false;
      if (list) output.byte(CLOSE_BRACKET);
      if (seen !== 0) output.byte(COMMA);
      output.key(field.keyWords, field.keyBytes);
      seen |= field.bit;
      list = field.repeated ? field : undefined;
    }
    if (field.message) {
      if (!writeMessage(reader, words, field.message, reader.enter(), depth + 1)) return false;
    } else if (field.kind === 'string') output.string(reader.bytes, words, reader.start, reader.offset);
    else if (packed) writePacked(reader, words, field);
    else writeScalar(reader, words, field, reader.start);
  }
  output.ensure(0);
  if (list) output.byte(CLOSE_BRACKET);
  output.byte(CLOSE_BRACE);
  return true;
}

function writePacked(reader: WireReader, words: DataView, field: Field): void {
  for (let at = reader.start; at < reader.offset; ) {
    output.ensure(0);
    if (at > reader.start) output.byte(COMMA);
    writeScalar(reader, words, field, at);
    at = field.wireType === FIXED64 ? at + 8 : reader.readVarint(at, reader.offset);
  }
}

function writeScalar(reader: WireReader, words: DataView, field: Field, at: number): void {
  if (field.wireType === VARINT) reader.readVarint(at, reader.offset);
  switch (field.kind) {
    case 'fixed64':
    case 'sfixed64':
      return output.int64(
        words.getUint32(at, true),
        words.getUint32(at + 4, true),
        field.kind === 'sfixed64',
      );
    case 'int64':
    case 'uint64':
      return output.int64(reader.low, reader.high, field.kind === 'int64');
    case 'enum':
      return output.int32(reader.low | 0);
    case 'uint32':
      return output.int32(reader.low);
    case 'sint32':
      return output.int32((reader.low >>> 1) ^ -(reader.low & 1));
    case 'fixed32':
      return output.int32(words.getUint32(at, true));
    case 'id':
      return output.hex(reader.bytes, at, reader.offset);
    case 'double':
      return output.double(words.getFloat64(at, true));
    case 'bool':
      return output.ascii(reader.low || reader.high ? 'true' : 'false');
    default:
      return output.base64(reader.bytes, at, reader.offset);
  }
}
