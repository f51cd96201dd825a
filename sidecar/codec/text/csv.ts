// Turns CSV, a piece at a time, into a JSON object for each row. Every value stays a string, so that
// nothing is guessed about numbers, dates or leading zeros.
import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import type * as Csv from 'csv-parse';
import { formatBytes } from '../../../crds/units.ts';
import { Problem } from '../problem.ts';
import { type Dialect, detectDialect, filledCells, hasNumber, PARSER_OPTIONS } from './csv-dialect.ts';

export const COLUMNS_MAX = 16_384;
const LINE_END = /\r\n|\r|\n/g;
const NOT_ASCII = /[\x80-\xff]/;
const BYTE_ORDER_MARK = /^\ufeff/;

/** It may throw, which ends the decoding with that error. */
export type TakeRow = (json: Buffer, line: number) => void;

export class CsvDecoder {
  readonly #dialect: Dialect;
  readonly #parser: Csv.Parser;
  readonly #recordBytesMax: number;
  readonly #takeRow: TakeRow;
  #header: string[] | undefined;
  /** Each column's name as JSON, with its colon. */
  #members: string[] = [];
  /** The places of the columns that have a name, in order. A short row gets no others. */
  #named: number[] = [];
  #rowCount = 0;
  #hasRecords = false;
  /** Where the next row starts. */
  #line = 1;

  /** `sample` is the start of the text, which is UTF-8 without a byte-order mark. It is to be written too. */
  constructor(sample: Buffer, recordBytesMax: number, takeRow: TakeRow) {
    const { Parser } = createRequire(import.meta.url)('csv-parse') as typeof Csv;
    this.#dialect = detectDialect(sample);
    this.#recordBytesMax = recordBytesMax;
    this.#takeRow = takeRow;
    this.#parser = new Parser({
      ...PARSER_OPTIONS,
      delimiter: this.#dialect.separator,
      ltrim: this.#dialect.spaced,
      // Byte for byte, since the library would replace what is not UTF-8 without a word.
      encoding: 'latin1',
      max_record_size: recordBytesMax,
      // The rest of a wider row stays in one cell, so that a row of separators cannot fill the memory.
      ignore_last_delimiters: COLUMNS_MAX + 1,
      on_record: (row: string[]) => {
        this.#readRow(row);
        return null;
      },
    });
    this.#parser.on('error', () => {}).resume();
  }

  /** Both reject with a Problem that names the line, after taking the rows before it. */
  write(piece: Buffer): Promise<void> {
    return this.#run((done) => this.#parser.write(piece, done));
  }

  end(): Promise<void> {
    return this.#run((done) => this.#parser.end(done));
  }

  async #run(action: (done: (error?: Error | null) => void) => void): Promise<void> {
    const error = await new Promise<Error | null | undefined>(action);
    if (!error) return;
    const { code } = error as Csv.CsvError;
    if (code === 'CSV_MAX_RECORD_SIZE') throw this.#tooLarge();
    if (code === 'CSV_QUOTE_NOT_CLOSED') throw this.#problem(400, 'invalid CSV: a quote is never closed');
    throw code ? this.#problem(400, `invalid CSV (${code})`) : error;
  }

  #readRow(raw: string[]): void {
    const row = raw.map((cell) => this.#textOf(cell));
    if (row.length > COLUMNS_MAX) throw this.#problem(400, `the row has more than ${COLUMNS_MAX} cells`);
    if (this.#rowCount++ >= this.#dialect.rowsAboveHeader && filledCells(row) > 0) {
      if (!this.#header) this.#readHeader(row);
      else if (!this.#repeatsHeader(row) && !endsFence(row)) this.#addRow(row);
    }
    this.#line += row.reduce((count, cell) => count + (cell.match(LINE_END)?.length ?? 0), 1);
  }

  #textOf(cell: string): string {
    if (!NOT_ASCII.test(cell)) return cell;
    const bytes = Buffer.from(cell, 'latin1');
    if (isUtf8(bytes)) return bytes.toString();
    throw this.#problem(400, 'the text is not UTF-8; convert it, or declare its charset in Content-Type');
  }

  #readHeader(row: string[]): void {
    this.#header = row.map((cell) => cell.trim());
    this.#named = this.#header.flatMap((name, index) => (name ? [index] : []));
    const lastNumbers = new Map<string, number>();
    this.#members = this.#header.map((given, index) => {
      const stem = given || `column_${index + 1}`;
      let name = stem;
      while (lastNumbers.has(name)) {
        lastNumbers.set(stem, (lastNumbers.get(stem) ?? 1) + 1);
        name = `${stem}_${lastNumbers.get(stem)}`;
      }
      lastNumbers.set(name, 1);
      return `${JSON.stringify(name)}:`;
    });
  }

  #addRow(row: string[]): void {
    const header = this.#header ?? [];
    const unnamed = row.filter((cell, index) => cell && header[index] === '').length;
    if (!this.#hasRecords && unnamed > 1 && filledCells(row) === header.length && !hasNumber(row)) {
      throw this.#problem(400, 'invalid CSV: the header seems to take two rows; name each column in one');
    }
    this.#hasRecords = true;
    this.#takeRow(this.#jsonOf(row), this.#line);
  }

  /** As where files were joined. In a single column, it could as well be a value. */
  #repeatsHeader(row: string[]): boolean {
    const header = this.#header ?? [];
    return (
      header.length > 1 &&
      header.every((name, index) => name === row[index]?.replace(BYTE_ORDER_MARK, '').trim())
    );
  }

  #jsonOf(row: string[]): Buffer {
    const header = this.#header ?? [];
    if (filledCells(row.slice(header.length)) > 0) {
      const cause = `the row has ${row.length} cells, but the header has ${header.length}`;
      throw this.#problem(400, `invalid CSV: ${cause}; put a cell that holds the separator in quotes`);
    }
    const members: string[] = [];
    for (const [index, cell] of row.entries()) {
      if (index < header.length && (header[index] || cell))
        members.push(this.#members[index] + JSON.stringify(cell));
    }
    for (const index of this.#named) if (index >= row.length) members.push(`${this.#members[index]}""`);
    const json = Buffer.from(`{${members.join(',')}}`);
    if (json.length > this.#recordBytesMax) throw this.#tooLarge();
    return json;
  }

  #tooLarge(): Problem {
    const limit = formatBytes(this.#recordBytesMax);
    return this.#problem(
      413,
      `the row is larger than a record may be (${limit}), or a quote is never closed`,
    );
  }

  #problem(status: number, cause: string): Problem {
    return new Problem(status, `line ${this.#line}: ${cause}`, { line: this.#line });
  }
}

/** As in a table that was copied from Markdown. */
function endsFence(row: string[]): boolean {
  return row.length === 1 && row[0] === '```';
}
