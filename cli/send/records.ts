// Cuts text of any length into records, by the same rules as the http source, holding one chunk at a time.
import { formatBytes } from '../../crds/units.ts';
import { Problem } from '../../sidecar/codec/problem.ts';
import { CsvDecoder } from '../../sidecar/codec/text/csv.ts';
import { SAMPLE_BYTES, SAMPLE_ROWS } from '../../sidecar/codec/text/csv-dialect.ts';
import { lastFault, scanValue, skipSpace } from '../../sidecar/codec/text/json-scanner.ts';
import {
  hasByteOrderMark,
  type Splitter,
  splitJsonLines,
  splitLines,
} from '../../sidecar/codec/text/split.ts';
import { type Format, guessFormat, isCsvName, lineEndOf, showsFormat } from './format.ts';
import { type Chunks, peek, utf8Chunks } from './input.ts';

const RECORD_BYTES_MAX = 64 * 2 ** 20;
/** A short record costs far more as an object than as bytes. */
const GROUP_RECORDS_MAX = 10_000;
/** A fault this near a chunk's end may be only a character that the chunk cuts. */
const CHARACTER_BYTES_MAX = 4;

export interface FileRecord {
  bytes: Buffer;
  /** Where it starts. */
  line: number;
}

interface Cutter {
  /** The line that the next record starts on, or an earlier blank one. */
  readonly line: number;
  /** Adds up to a group of whole records, and returns the bytes used. Throws after adding those before a fault. */
  cut(bytes: Buffer, isLast: boolean, into: FileRecord[]): number;
}

function faultAt(line: number, cause: string): Error {
  const advice = 'convert it, or name its encoding, as in --encoding windows-1252';
  return new Error(`line ${line}${cause.replace(/convert it, or declare .*/, advice)}`);
}

class LineCutter implements Cutter {
  line = 1;
  readonly #split: Splitter;
  readonly #lineEnd: number;

  constructor(split: Splitter, lineEnd: number) {
    this.#split = split;
    this.#lineEnd = lineEnd;
  }

  cut(bytes: Buffer, isLast: boolean, into: FileRecord[]): number {
    const sink = {
      add: (text: Buffer, start: number, end: number): void =>
        void into.push({ bytes: text.subarray(start, end), line: this.line }),
    };
    let at = 0;
    for (; at < bytes.length && into.length < GROUP_RECORDS_MAX; this.line++) {
      const next = bytes.indexOf(this.#lineEnd, at) + 1 || (isLast ? bytes.length : 0);
      if (next === 0) break;
      const whole = into.length;
      try {
        this.#split(bytes.subarray(at, next), 0, next - at, sink, Infinity);
      } catch (error) {
        into.length = whole;
        throw faultAt(this.line, (error as Error).message.replace(/^line \d+/, ''));
      }
      at = next;
    }
    return at;
  }
}

/** Arrays, whose elements are the records, or any number of values one after another. */
class JsonCutter implements Cutter {
  line = 1;
  readonly #lineEnd: number;
  #expecting: 'anything' | 'values' | 'firstElement' | 'element' | 'comma' = 'anything';

  constructor(lineEnd: number) {
    this.#lineEnd = lineEnd;
  }

  cut(bytes: Buffer, isLast: boolean, into: FileRecord[]): number {
    const end = bytes.length;
    let nextLineEnd = bytes.indexOf(this.#lineEnd);
    const lineAt = (offset: number): number => {
      for (; nextLineEnd >= 0 && nextLineEnd < offset; this.line++) {
        nextLineEnd = bytes.indexOf(this.#lineEnd, nextLineEnd + 1);
      }
      return this.line;
    };
    const invalid = (offset: number, cause: string): Error =>
      faultAt(lineAt(offset), `: invalid JSON: ${offset >= end ? 'it is cut short: ' : ''}${cause}`);

    let at = skipSpace(bytes, 0, end);
    for (; at < end && into.length < GROUP_RECORDS_MAX; at = skipSpace(bytes, at, end)) {
      if (this.#takePunctuation(String.fromCharCode(bytes[at]))) at++;
      else if (this.#expecting === 'comma') throw invalid(at, 'expected "," or "]"');
      else if (this.#isBetweenValues && hasByteOrderMark(bytes, at, end)) at += 3;
      else {
        const valueEnd = scanValue(bytes, at, end);
        const isNumber = bytes[at] !== 0x22 && bytes[at] <= 0x39;
        const mayGoOn = valueEnd < 0 ? ~valueEnd > end - CHARACTER_BYTES_MAX : valueEnd === end && isNumber;
        if (mayGoOn && !isLast) break;
        if (valueEnd < 0) throw invalid(~valueEnd, lastFault());
        const inArray = this.#expecting === 'firstElement' || this.#expecting === 'element';
        if (mayGoOn && inArray) throw invalid(end, 'expected "," or "]"');
        into.push({ bytes: bytes.subarray(at, valueEnd), line: lineAt(at) });
        this.#expecting = inArray ? 'comma' : 'values';
        at = valueEnd;
      }
    }
    if (isLast && at === end && !this.#isBetweenValues) throw invalid(end, 'expected "]"');
    lineAt(at);
    return at;
  }

  get #isBetweenValues(): boolean {
    return this.#expecting === 'anything' || this.#expecting === 'values';
  }

  #takePunctuation(character: string): boolean {
    const expecting = this.#expecting;
    if (character === '[' && expecting === 'anything') this.#expecting = 'firstElement';
    else if (character === ',' && expecting === 'comma') this.#expecting = 'element';
    else if (character === ']' && (expecting === 'comma' || expecting === 'firstElement')) {
      this.#expecting = 'anything';
    } else return false;
    return true;
  }
}

const wholeCutter: Cutter = {
  line: 1,
  cut(bytes, isLast, into): number {
    if (isLast) into.push({ bytes, line: 1 });
    return isLast ? bytes.length : 0;
  },
};

async function* cutAll(chunks: Chunks, cutter: Cutter): AsyncGenerator<FileRecord[]> {
  let rest: Buffer = Buffer.alloc(0);
  function* take(bytes: Buffer, isLast: boolean): Generator<FileRecord[]> {
    rest = bytes;
    let records: FileRecord[];
    do {
      records = [];
      try {
        rest = rest.subarray(cutter.cut(rest, isLast, records));
      } finally {
        // Even before a fault, so that what is sent does not depend on where the chunks fell.
        yield records;
      }
    } while (records.length >= GROUP_RECORDS_MAX);
    if (rest.length > RECORD_BYTES_MAX) {
      throw faultAt(cutter.line, `: a record is longer than ${formatBytes(RECORD_BYTES_MAX)}`);
    }
  }
  for await (const chunk of chunks)
    yield* take(rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk, false);
  yield* take(rest, true);
}

async function* csvRows(text: Chunks): AsyncGenerator<FileRecord[]> {
  const [sample, chunks] = await peek(
    text,
    (head) => head.length >= SAMPLE_BYTES || head.toString('latin1').split('\n').length > SAMPLE_ROWS,
  );
  const rows: FileRecord[] = [];
  const decoder = new CsvDecoder(sample, RECORD_BYTES_MAX, (bytes, line) => rows.push({ bytes, line }));
  try {
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length; at += SAMPLE_BYTES) {
        await decoder.write(chunk.subarray(at, at + SAMPLE_BYTES));
        yield rows.splice(0);
      }
    }
    await decoder.end();
  } catch (error) {
    throw error instanceof Problem && error.line
      ? faultAt(error.line, error.message.replace(/^line \d+/, ''))
      : error;
  } finally {
    yield rows;
  }
}

export interface RecordOptions {
  format?: Format | undefined;
  encoding?: string | undefined;
}

/** Each group is the records that have arrived since the one before. */
export async function readRecords(
  name: string,
  source: Chunks,
  options: RecordOptions,
): Promise<{ format: Format; groups: AsyncIterable<FileRecord[]> }> {
  if (options.format === 'raw') return { format: 'raw', groups: cutAll(source, wholeCutter) };
  const text = utf8Chunks(source, options.encoding);
  if (options.format ? options.format === 'csv' : isCsvName(name))
    return { format: 'csv', groups: csvRows(text) };
  const [head, chunks] = await peek(text, (bytes) => showsFormat(bytes, options.format));
  const format = options.format ?? guessFormat(name, head);
  const lineEnd = lineEndOf(head);
  const cutter =
    format === 'json'
      ? new JsonCutter(lineEnd)
      : new LineCutter(format === 'ndjson' ? splitJsonLines : splitLines, lineEnd);
  return { format, groups: cutAll(chunks, cutter) };
}
