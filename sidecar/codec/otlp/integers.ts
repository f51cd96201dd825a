import { FIXED32, FIXED64 } from '../protobuf/reader.ts';
import type { WireWriter } from '../protobuf/writer.ts';
import type { Field, Kind } from './types.ts';

const SIGNED: ReadonlySet<Kind> = new Set(['enum', 'sint32', 'int64', 'sfixed64']);
const NARROW: ReadonlySet<Kind> = new Set(['enum', 'sint32', 'uint32', 'fixed32']);

export function describeInteger({ kind }: Field): string {
  return `${SIGNED.has(kind) ? 'a signed' : 'an unsigned'} ${NARROW.has(kind) ? 32 : 64}-bit integer`;
}

export function fitsField({ kind }: Field, value: bigint): boolean {
  const bits = NARROW.has(kind) ? 32 : 64;
  return value === (SIGNED.has(kind) ? BigInt.asIntN(bits, value) : BigInt.asUintN(bits, value));
}

/** Writes a value that fits, without its tag. */
export function writeInteger(output: WireWriter, field: Field, value: bigint): void {
  const wire = BigInt.asUintN(64, field.kind === 'sint32' ? (value << 1n) ^ (value >> 31n) : value);
  output.ensure(8);
  if (field.wireType === FIXED64) output.length = output.bytes.writeBigUInt64LE(wire, output.length);
  else if (field.wireType === FIXED32)
    output.length = output.bytes.writeUInt32LE(Number(wire), output.length);
  else output.varint(Number(wire & 0xffffffffn), Number(wire >> 32n));
}
