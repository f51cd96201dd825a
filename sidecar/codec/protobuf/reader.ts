// Protobuf's wire format, read in place:
//
//   message = (tag, payload)*
//   tag     = varint (field << 3 | wire type)
//   payload = varint | 8 bytes | varint length + that many bytes | 4 bytes

export const VARINT = 0;
export const FIXED64 = 1;
export const DELIMITED = 2;
export const FIXED32 = 5;

const VARINT_BYTES_MAX = 10;

/** Input that breaks its format. The message says how, and holds none of the input's content. */
export class MalformedError extends Error {}

/**
 * Steps over fields, allocating nothing. After `next`, the field's payload is `bytes[start, offset)`.
 * To read a nested message: `const end = reader.enter(); while (reader.next(end)) ...`.
 */
export class WireReader {
  readonly bytes: Buffer;
  offset: number;
  start = 0;
  field = 0;
  wireType = 0;
  /** The halves of the number that `readVarint` read last, unsigned. */
  low = 0;
  high = 0;

  constructor(bytes: Buffer, offset = 0) {
    this.bytes = bytes;
    this.offset = offset;
  }

  next(end: number): boolean {
    let offset = this.offset;
    if (offset >= end) return false;
    const bytes = this.bytes;
    let tag = bytes[offset];
    if (tag < 0x80) offset++;
    else {
      offset = this.readVarint(offset, end);
      if (this.high !== 0) this.fail('a field number is too large');
      tag = this.low;
    }
    this.field = tag >>> 3;
    this.wireType = tag & 7;
    if (tag < 8) this.fail('a field has the number 0');

    let length = 0;
    if (this.wireType === DELIMITED) {
      if (offset < end && bytes[offset] < 0x80) length = bytes[offset++];
      else {
        offset = this.readVarint(offset, end);
        length = this.high === 0 ? this.low : end;
      }
    } else if (this.wireType === VARINT) length = this.readVarint(offset, end) - offset;
    else if (this.wireType === FIXED64) length = 8;
    else if (this.wireType === FIXED32) length = 4;
    else this.fail(`a field has the unsupported wire type ${this.wireType}`);

    if (length > end - offset) this.fail('a field is cut short');
    this.start = offset;
    this.offset = offset + length;
    return true;
  }

  /** Moves to the start of the current field's payload, and returns its end. */
  enter(): number {
    const end = this.offset;
    this.offset = this.start;
    return end;
  }

  /** Reads the varint at `at` into `low` and `high`, and returns where it ends. */
  readVarint(at: number, end: number): number {
    let low = 0;
    let high = 0;
    for (let index = 0; index < VARINT_BYTES_MAX && at + index < end; index++) {
      const byte = this.bytes[at + index];
      const bits = byte & 0x7f;
      if (index <= 4) low |= bits << (7 * index);
      if (index === 4) high = bits >>> 4;
      else if (index > 4) high |= bits << (7 * index - 32);
      if (byte < 0x80) {
        this.low = low >>> 0;
        this.high = high >>> 0;
        return at + index + 1;
      }
    }
    return this.fail('a number is cut short or too long');
  }

  /** Whether the current field has this number. If it has, any other wire type is an error. */
  is(field: number, wireType: number): boolean {
    if (this.field !== field) return false;
    if (this.wireType !== wireType) this.fail(`field ${field} has the wrong wire type`);
    return true;
  }

  /** The current varint field as a signed number; exact up to 2^53. */
  integer(): number {
    this.readVarint(this.start, this.offset);
    return (this.high | 0) * 2 ** 32 + this.low;
  }

  payload(): Buffer {
    return this.bytes.subarray(this.start, this.offset);
  }

  text(): string {
    return this.bytes.toString('utf8', this.start, this.offset);
  }

  fail(problem: string): never {
    throw new MalformedError(`malformed protobuf: ${problem}`);
  }
}

/** The result of `read`, or undefined if its input is malformed. */
export function unlessMalformed<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof MalformedError) return undefined;
    throw error;
  }
}

/** One string, bytes or message field of a small message. Empty when it is absent. */
export function delimitedField(message: Buffer, field: number): Buffer {
  const reader = new WireReader(message);
  let value = message.subarray(0, 0);
  while (reader.next(message.length)) if (reader.is(field, DELIMITED)) value = reader.payload();
  return value;
}

/** One varint field of a small message. Zero when it is absent. */
export function integerField(message: Buffer, field: number): number {
  const reader = new WireReader(message);
  let value = 0;
  while (reader.next(message.length)) if (reader.is(field, VARINT)) value = reader.integer();
  return value;
}

/** Whether the bytes end where a field does. It looks no deeper. */
export function isWholeMessage(message: Buffer): boolean {
  const reader = new WireReader(message);
  const stepOver = (): true => {
    while (reader.next(message.length));
    return true;
  };
  return unlessMalformed(stepOver) ?? false;
}
