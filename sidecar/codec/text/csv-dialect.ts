// Works out, from the start of a CSV text, what separates its cells and which row names its columns.
import { createRequire } from 'node:module';
import type { Options } from 'csv-parse';
import type * as CsvSync from 'csv-parse/sync';

/** A text's dialect is judged by this much of it. */
export const SAMPLE_BYTES = 64 * 1024;
export const SAMPLE_ROWS = 40;

/** In order of preference, for a tie. */
const SEPARATORS = ['\t', ';', ',', '|'];
/** Excel reads this first line as naming the separator. */
const SEPARATOR_LINE = /^"?sep=([^\r\n"])"?[,;]*(\r\n|\r|\n)/i;
const NUMBER = /^\s*[-+]?[\d.,]+\s*$/;

export const PARSER_OPTIONS = {
  record_delimiter: ['\r\n', '\n', '\r'],
  relax_column_count: true,
  // A quote inside a cell that does not start with one is common, as in 5" nails.
  relax_quotes: true,
} satisfies Options;

export interface Dialect {
  separator: string;
  /** How many rows, such as a title or empty ones, lie above the header. */
  rowsAboveHeader: number;
  /** A space follows each separator, as people type it, and is no part of the cell. */
  spaced: boolean;
}

export function filledCells(row: readonly string[]): number {
  return row.reduce((count, cell) => count + (cell.trim() === '' ? 0 : 1), 0);
}

export function hasNumber(row: readonly string[]): boolean {
  return row.some((cell) => NUMBER.test(cell));
}

export function detectDialect(text: Buffer): Dialect {
  const sample = text.subarray(0, SAMPLE_BYTES);
  const named = SEPARATOR_LINE.exec(sample.toString('latin1', 0, 64));
  const rest = sample.subarray(named?.[0].length);
  const readings = (named ? [named[1]] : SEPARATORS).map((separator) => read(rest, separator));
  const best = readings.reduce((one, other) => (other.score > one.score ? other : one));
  return { ...best.dialect, rowsAboveHeader: best.dialect.rowsAboveHeader + (named ? 1 : 0) };
}

function sampleRows(sample: Buffer, separator: string): string[][] {
  const { parse } = createRequire(import.meta.url)('csv-parse/sync') as typeof CsvSync;
  return parse(sample, {
    ...PARSER_OPTIONS,
    delimiter: separator,
    to: SAMPLE_ROWS,
    skip_records_with_error: true,
  });
}

/** The score is the share of rows that are as wide as the header, and then that width. */
function read(sample: Buffer, separator: string): { dialect: Dialect; score: number } {
  const rows = sampleRows(sample, separator);
  const rowsAboveHeader = headerIndex(rows);
  const header = rows[rowsAboveHeader] ?? [];
  const width = header.length;
  const filled = rows.filter((row) => filledCells(row) > 0);
  const share = filled.filter((row) => row.length === width).length / (filled.length || 1);
  const spaced = width > 1 && header.slice(1).every((cell) => cell.startsWith(' '));
  // A single column is read with a separator that it does not hold, so that its cells stay whole.
  const score = width > 1 ? 1 + share + width / SAMPLE_BYTES : share;
  return { dialect: { separator, rowsAboveHeader, spaced }, score };
}

/** The first row that holds anything, unless the rows up to a wider one can only be a title or notes. */
function headerIndex(rows: readonly string[][]): number {
  const first = Math.max(
    rows.findIndex((row) => filledCells(row) > 0),
    0,
  );
  const isNote = (row: readonly string[]): boolean => filledCells(row) < 2 || row[0].startsWith('# ');
  const wide = rows.findIndex((row) => !isNote(row));
  if (wide <= first || hasNumber(rows[wide])) return first;
  const isSetApart = filledCells(rows[wide - 1]) === 0 || /^(#|```)/.test(rows[wide - 1][0]);
  return isSetApart || filledCells(rows[wide]) > 2 ? wide : first;
}
