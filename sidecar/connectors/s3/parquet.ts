import { zstdCompressSync } from 'node:zlib';
import { ByteWriter, ParquetWriter } from 'hyparquet-writer';
import { ByteBuffer } from '../../base/byte-buffer.ts';
import { collectGarbage } from '../../base/gc.ts';
import { type Cell, type DefaultColumn, defaultCells } from '../../codec/text/row.ts';
import type { LogRecord } from '../../record/entry.ts';
import type { Range } from '../../sdk/range-sink.ts';
import type { Upload } from './upload.ts';

/** A row group is built in memory, and written without a pause, so it is small. */
const GROUP_BYTES_MAX = 2 * 1024 * 1024;
const GROUP_ROWS_MAX = 8000;
/** The library grows a buffer for each page by doubling, so small pages leave less garbage. */
const PAGE_BYTES = 120 * 1024;
/** What the library builds for a group outlives minor collections, and V8 starts a major one too late. */
const GROUPS_PER_COLLECTION = 6;

let writtenGroups = 0;

const TEXT = { type: 'BYTE_ARRAY', converted_type: 'UTF8', repetition_type: 'REQUIRED' } as const;
/** JSON is stored as text: the library's JSON type would encode it a second time. */
const SCHEMA = [
  { name: 'root', num_children: 6 },
  { name: 'id', ...TEXT },
  { name: 'topic', ...TEXT },
  { name: 'key', ...TEXT, repetition_type: 'OPTIONAL' },
  { name: 'received_at', type: 'INT64', converted_type: 'TIMESTAMP_MILLIS', repetition_type: 'REQUIRED' },
  { name: 'headers', ...TEXT },
  { name: 'value', ...TEXT },
] satisfies ConstructorParameters<typeof ParquetWriter>[0]['schema'];

/** A column of text that differs in each row. It is kept in one buffer, as objects would grow the heap. */
class TextColumn {
  readonly text = new ByteBuffer();
  readonly #ends: number[] = [];

  add(cell: Cell): void {
    if (typeof cell === 'string') {
      this.text.ensure(3 * cell.length);
      this.text.length += this.text.bytes.write(cell, this.text.length);
    } else if (cell) this.text.append(cell, 0, cell.length);
    this.#ends.push(this.text.length);
  }

  /** The views last until the next `add`. */
  take(): Uint8Array[] {
    const { buffer, byteOffset } = this.text.bytes;
    const ends = this.#ends.splice(0);
    this.text.clear();
    return ends.map((end, row) => {
      const start = row > 0 ? ends[row - 1] : 0;
      return new Uint8Array(buffer, byteOffset + start, end - start);
    });
  }
}

class RowGroup {
  readonly #cells: Record<DefaultColumn, (record: LogRecord) => Cell>;
  readonly #ids = new TextColumn();
  readonly #values = new TextColumn();
  readonly #topics: Cell[] = [];
  readonly #keys: Cell[] = [];
  readonly #headers: Cell[] = [];
  readonly #timesMs: number[] = [];
  bytes = 0;

  constructor(idOf: (record: LogRecord) => string) {
    this.#cells = defaultCells(idOf);
  }

  get rows(): number {
    return this.#timesMs.length;
  }

  add(record: LogRecord): void {
    const cells = this.#cells;
    const [key, headers, value] = [cells.key(record), cells.headers(record), cells.value(record)];
    this.#ids.add(cells.id(record));
    this.#values.add(value);
    this.#topics.push(cells.topic(record));
    this.#keys.push(key);
    this.#headers.push(headers);
    this.#timesMs.push(record.receivedAtMs);
    this.bytes += (key?.length ?? 0) + (headers?.length ?? 0) + (value?.length ?? 0);
  }

  writeTo(writer: ParquetWriter): void {
    const rowGroupSize = this.rows;
    const unique = { encoding: 'PLAIN', statistics: false } as const;
    const columnData = [
      { name: 'id', data: this.#ids.take(), ...unique },
      { name: 'topic', data: this.#topics.splice(0), statistics: false },
      { name: 'key', data: this.#keys.splice(0), statistics: false },
      { name: 'received_at', data: this.#timesMs.splice(0).map((timeMs) => BigInt(Math.floor(timeMs))) },
      { name: 'headers', data: this.#headers.splice(0), statistics: false },
      { name: 'value', data: this.#values.take(), ...unique },
    ];
    void writer.write({ columnData, rowGroupSize, pageSize: PAGE_BYTES });
    this.bytes = 0;
  }

  release(): void {
    this.#ids.text.release();
    this.#values.text.release();
  }
}

export async function writeParquet(
  range: Range,
  upload: Upload,
  idOf: (record: LogRecord) => string,
): Promise<number> {
  const output = new ByteWriter();
  const compressors = { ZSTD: (bytes: Uint8Array) => zstdCompressSync(bytes) };
  const writer = new ParquetWriter({ writer: output, schema: SCHEMA, codec: 'ZSTD', compressors });
  const uploadOutput = async (): Promise<void> => {
    await upload.write(Buffer.from(output.buffer, 0, output.index));
    output.index = 0;
  };
  const group = new RowGroup(idOf);
  try {
    const records = await range.read(
      (record) => group.add(record),
      async () => {
        if (group.bytes < GROUP_BYTES_MAX && group.rows < GROUP_ROWS_MAX) return;
        group.writeTo(writer);
        collectGarbage(++writtenGroups % GROUPS_PER_COLLECTION === 0 ? 'major' : 'minor');
        await uploadOutput();
      },
    );
    if (group.rows > 0) group.writeTo(writer);
    await writer.finish();
    await uploadOutput();
    return records;
  } finally {
    group.release();
  }
}
