// Rows from `columns`, as JSONEachRow. That format would silently store 0 for a null and 44 for 300 in a
// UInt8, so those are refused here.
import type { ByteBuffer } from '../../base/byte-buffer.ts';
import { CELL_BYTES_MAX, Columns } from '../../cel/columns.ts';
import { printJson } from '../../cel/json.ts';
import { jsonOf } from '../../codec/text/lines.ts';
import type { LogRecord } from '../../record/entry.ts';
import { blamingColumn } from '../../sdk/range-sink.ts';
import type { Column } from './table.ts';

export type WriterFor = (columns: readonly Column[]) => (body: ByteBuffer, record: LogRecord) => void;

type Check = (value: unknown) => void;

export function jsonRows(sources: Record<string, string>, idOf: (record: LogRecord) => string): WriterFor {
  const expressions = new Columns(sources, idOf);
  return (columns) => {
    const openings = columns.map(({ name }, at) =>
      Buffer.from(`${at > 0 ? ',' : '{'}${JSON.stringify(name)}:`),
    );
    const cells = columns.map((column) => blamingColumn(column.name, cellFor(column, expressions)));
    return (body, record) => {
      for (const [at, json] of cells.map((cell) => cell(record)).entries()) {
        body.append(openings[at], 0, openings[at].length);
        body.append(json, 0, json.length);
      }
      body.addText('}\n');
    };
  };
}

function cellFor({ name, type, hasDefault }: Column, expressions: Columns): (record: LogRecord) => Buffer {
  const check = checkFor(type);
  const holdsText = innerType(type) === 'String';
  const isWholeValue = expressions.isWholeValue(name);
  return (record) => {
    let value = expressions.evaluate(name, record);
    if (value !== null || !hasDefault) check(value);
    if (holdsText && (value instanceof Map || Array.isArray(value)))
      value = (isWholeValue ? jsonOf(record) : printJson(value, CELL_BYTES_MAX)).toString();
    else if (value instanceof Date && /^Date(32)?$/.test(innerType(type)))
      value = value.toISOString().slice(0, 10);
    return printJson(value, CELL_BYTES_MAX);
  };
}

function innerType(type: string): string {
  const inner = /^(?:LowCardinality|Nullable)\((.*)\)$/s.exec(type)?.[1];
  return inner ? innerType(inner) : type;
}

function checkFor(type: string): Check {
  const takesNull = /^(LowCardinality\()?Nullable\(|^(Variant|Dynamic)\b/.test(type);
  const checkValue = checkValueFor(innerType(type));
  return (value) => {
    if (value !== null) checkValue?.(value);
    else if (!takesNull) throw new Error(`it is null, which the type ${type} cannot hold`);
  };
}

function checkValueFor(type: string): Check | undefined {
  const elementType = /^Array\((.*)\)$/s.exec(type)?.[1] ?? /^Map\([\w()]+, (.*)\)$/s.exec(type)?.[1];
  if (elementType) {
    const checkElement = checkFor(elementType);
    return (value) => {
      if (Array.isArray(value) || value instanceof Map) for (const each of value.values()) checkElement(each);
    };
  }
  const [, unsigned, bits] = /^(U?)Int(\d+)$/.exec(type) ?? [];
  if (!bits) return undefined;
  const fit = unsigned ? BigInt.asUintN.bind(BigInt) : BigInt.asIntN.bind(BigInt);
  return (value) => {
    const integer = integerOf(value);
    if (integer !== undefined && fit(Number(bits), integer) !== integer)
      throw new Error(`${integer} does not fit the type ${type}`);
  };
}

/** Undefined for what is no integer at all, which the server refuses itself. */
function integerOf(value: unknown): bigint | undefined {
  if (typeof value === 'bigint') return value;
  if (typeof value === 'number') return Number.isInteger(value) ? BigInt(value) : undefined;
  const text = typeof value === 'string' ? value : printJson(value, CELL_BYTES_MAX).toString();
  return /^[+-]?\d{1,1000}$/.test(text) ? BigInt(text) : undefined;
}
