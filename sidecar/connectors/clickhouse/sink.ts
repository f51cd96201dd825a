// Each range is one insert, whose deduplication token is the range's name. The table remembers the tokens
// of its latest inserts, and drops a repeat whole.
import type { ClickHouseSinkSpec } from '../../../crds/connectors/clickhouse.ts';
import { formatBytes, toBytes, toMilliseconds } from '../../../crds/units.ts';
import { ByteBuffer } from '../../base/byte-buffer.ts';
import { addTabSeparated, type DefaultColumn, defaultCells } from '../../codec/text/row.ts';
import type { LogRecord } from '../../record/entry.ts';
import type { OpenRangeSink, Range, RangeResult, RangeSink } from '../../sdk/range-sink.ts';
import type { SinkContext } from '../../sdk/sink.ts';
import { Client, quoteName, ServerError } from './client.ts';
import type { WriterFor } from './json-rows.ts';
import { type Column, ensureColumns, sqlNameOf } from './table.ts';

const BATCH_BYTES_MAX = 16 * 1024 * 1024;
/** An insert is built in memory. This is no setting, since an edit must not split a range that has landed. */
const BODY_BYTES_MAX = 24 * 1024 * 1024;
const BODY_KEPT_MS = 2000;

/** Values that cannot be parsed, converted or computed with, and broken constraints. */
const ROW_FAULTS = new Set([
  6, 25, 26, 27, 38, 41, 53, 69, 70, 72, 117, 130, 131, 153, 321, 349, 376, 395, 407, 441, 467, 469, 675, 676,
  691,
]);
const BAD_ARGUMENTS = 36;
const TOO_MANY_PARTS = 252;

/** Whatever the user's profile says: answer only once it is stored, in one block, and pass over nothing. */
const INSERT_SETTINGS = {
  async_insert: '0',
  insert_deduplicate: '1',
  deduplicate_blocks_in_dependent_materialized_views: '1',
  input_format_parallel_parsing: '0',
  input_format_allow_errors_num: '0',
  input_format_allow_errors_ratio: '0',
  input_format_skip_unknown_fields: '0',
  input_format_null_as_default: '1',
  date_time_input_format: 'best_effort',
};

interface Encoding {
  format: string;
  writerFor: WriterFor;
}

class BodyTooLargeError extends Error {}

export const open: OpenRangeSink<'clickhouse'> = async ({ clickhouse: spec }, context) =>
  new ClickHouseSink(spec, await encodingFor(spec, context), context);

async function encodingFor({ columns }: ClickHouseSinkSpec, { runs }: SinkContext): Promise<Encoding> {
  const idOf = (record: LogRecord): string => runs.recordId(record);
  if (columns)
    return { format: 'JSONEachRow', writerFor: (await import('./json-rows.ts')).jsonRows(columns, idOf) };
  const all = defaultCells(idOf);
  return {
    format: 'TabSeparated',
    writerFor(found) {
      const cells = found.map(({ name }) => all[name as DefaultColumn]);
      return (body, record) => addTabSeparated(body, cells, record);
    },
  };
}

class ClickHouseSink implements RangeSink {
  readonly batchBytesMax: number;
  readonly batchWaitMs: number;
  readonly rowOverheadBytes = 96;
  readonly layout = 'clickhouse:';
  readonly #spec: ClickHouseSinkSpec;
  readonly #encoding: Encoding;
  readonly #client: Client;
  #columns: readonly Column[] = [];
  /** Kept between inserts, since it is too large for the shared pool. */
  #spareBody: ByteBuffer | undefined;
  readonly #releaseWhenIdle = setTimeout(() => this.#spareBody?.release(), BODY_KEPT_MS).unref();

  constructor(spec: ClickHouseSinkSpec, encoding: Encoding, { secrets }: SinkContext) {
    this.batchBytesMax = Math.min(toBytes(spec.batchBytes), BATCH_BYTES_MAX);
    this.batchWaitMs = toMilliseconds(spec.batchWait);
    this.#spec = spec;
    this.#encoding = encoding;
    this.#client = new Client(spec, secrets);
  }

  async prepare(signal: AbortSignal): Promise<void> {
    this.#columns = await ensureColumns(this.#client, this.#spec, signal);
  }

  async sendRange(range: Range, signal: AbortSignal): Promise<RangeResult> {
    const body = this.#spareBody ?? new ByteBuffer();
    this.#spareBody = undefined;
    try {
      if ((await this.#encode(range, body)) === 0) return { outcome: 'delivered' };
      const names = this.#columns.map(({ name }) => quoteName(name)).join(', ');
      const query = `INSERT INTO ${sqlNameOf(this.#spec)} (${names}) FORMAT ${this.#encoding.format}`;
      const parameters = { query, insert_deduplication_token: range.name, ...INSERT_SETTINGS };
      await this.#client.execute(body.view(), parameters, signal);
      return { outcome: 'delivered' };
    } catch (error) {
      if (error instanceof BodyTooLargeError) return { outcome: 'rejected', reason: error.message };
      const rejection = error instanceof ServerError && rejectionOf(error);
      if (rejection) return rejection;
      throw error;
    } finally {
      body.clear();
      this.#spareBody = body;
      this.#releaseWhenIdle.refresh();
    }
  }

  async close(): Promise<void> {
    this.#client.close();
  }

  #encode(range: Range, body: ByteBuffer): Promise<number> {
    const write = this.#encoding.writerFor(this.#columns);
    return range.read((record) => {
      if (body.length > BODY_BYTES_MAX)
        throw new BodyTooLargeError(
          `an insert came to more than ${formatBytes(BODY_BYTES_MAX)}, and is split`,
        );
      write(body, record);
    });
  }
}

/** Only for errors that come before anything is written. */
function rejectionOf({ code, text, excerpt }: ServerError): RangeResult | undefined {
  const parsedRow = /\(at row (\d+)\)/.exec(text)?.[1];
  // A materialized view fails after the table itself has taken the rows.
  if (!parsedRow && text.includes('while pushing to view')) return undefined;
  const isRowFault =
    ROW_FAULTS.has(code) ||
    (code === BAD_ARGUMENTS && parsedRow) ||
    (code === TOO_MANY_PARTS && text.includes('Too many partitions'));
  if (!isRowFault) return undefined;
  const row = parsedRow ?? /violated at row (\d+)/.exec(text)?.[1];
  const reason = `ClickHouse refused a row (code ${code})`;
  return { outcome: 'rejected', reason, detail: excerpt, row: row ? Number(row) - 1 : undefined };
}
