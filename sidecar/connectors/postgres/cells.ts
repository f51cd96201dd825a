// A CEL value as the text that PostgreSQL reads for a column's type.
import { CELL_BYTES_MAX, Columns } from '../../cel/columns.ts';
import { printJson } from '../../cel/json.ts';
import { jsonOf } from '../../codec/text/lines.ts';
import type { Cell } from '../../codec/text/row.ts';
import type { LogRecord } from '../../record/entry.ts';
import { blamingColumn } from '../../sdk/range-sink.ts';
import type { Column } from './table.ts';

export type CellsOf = (columns: readonly Column[]) => ((record: LogRecord) => Cell)[];

const holdsJson = ({ type }: Column): boolean => type === 'json' || type === 'jsonb';

export function computedCells(sources: Record<string, string>, idOf: (record: LogRecord) => string): CellsOf {
  const expressions = new Columns(sources, idOf);
  return (columns) =>
    columns.map((column) => {
      const { name } = column;
      if (holdsJson(column) && !column.isArray && expressions.isWholeValue(name)) return jsonOf;
      return blamingColumn(name, (record) => cellOf(expressions.evaluate(name, record), column));
    });
}

function cellOf(value: unknown, column: Column): Cell {
  return column.isArray && Array.isArray(value) ? arrayOf(value, column) : scalarOf(value, column);
}

function scalarOf(value: unknown, column: Column): Cell {
  if (value === null) return null;
  if (holdsJson(column)) return printJson(value, CELL_BYTES_MAX);
  if (column.type === 'bytea' && (typeof value === 'string' || value instanceof Uint8Array))
    return `\\x${Buffer.from(value).toString('hex')}`;
  if (typeof value === 'string') return value;
  if (typeof value === 'bigint' || typeof value === 'number' || typeof value === 'boolean') return `${value}`;
  // JSON has the text of the rest: a time, a duration and bytes in a string, or a list or a map as it is.
  const json = printJson(value, CELL_BYTES_MAX);
  return json[0] === 0x22 ? json.subarray(1, -1) : json;
}

function arrayOf(list: unknown[], column: Column): string {
  const elements = list.map((element) => {
    if (Array.isArray(element) && !holdsJson(column)) return arrayOf(element, column);
    const text = scalarOf(element, column)?.toString();
    return text === undefined ? 'NULL' : `"${text.replaceAll(/["\\]/g, '\\$&')}"`;
  });
  return `{${elements.join(',')}}`;
}
