// Each range is one transaction, which moves a cursor row and copies the rows. So both happen or neither,
// and a writer that comes second, after a lost reply or as a zombie, finds the cursor ahead of it.
import { hash } from 'node:crypto';
import pg from 'pg';
import type { PostgresSinkSpec } from '../../../crds/connectors/postgres.ts';
import { toBytes, toMilliseconds } from '../../../crds/units.ts';
import { ByteBuffer } from '../../base/byte-buffer.ts';
import { addTabSeparated, type DefaultColumn, defaultCells } from '../../codec/text/row.ts';
import type { LogRecord } from '../../record/entry.ts';
import type { OpenRangeSink, Point, Range, RangeResult, RangeSink } from '../../sdk/range-sink.ts';
import { DETAIL_CHARACTERS_MAX, type SinkContext } from '../../sdk/sink.ts';
import type { CellsOf } from './cells.ts';
import { Connection } from './connection.ts';
import { copy } from './copy.ts';
import { ensureTable, type Table } from './table.ts';

const { escapeIdentifier, escapeLiteral } = pg;

const BATCH_BYTES_MAX = 64 * 1024 * 1024;
/** Bad data, a broken constraint, a view's check, and a value too large or too deep. */
const ROW_FAULT = /^(22|23|44000|54000|54001)/;
const LOCK_NOT_AVAILABLE = '55P03';

export const open: OpenRangeSink<'postgres'> = async ({ postgres: spec }, context) =>
  new PostgresSink(spec, await cellsFor(spec, context), context);

async function cellsFor({ columns }: PostgresSinkSpec, { runs }: SinkContext): Promise<CellsOf> {
  const idOf = (record: LogRecord): string => runs.recordId(record);
  if (columns) return (await import('./cells.ts')).computedCells(columns, idOf);
  const cells = defaultCells(idOf);
  return (found) => found.map(({ name }) => cells[name as DefaultColumn]);
}

class PostgresSink implements RangeSink {
  readonly batchBytesMax: number;
  readonly batchWaitMs: number;
  readonly rowOverheadBytes = 80;
  readonly layout = undefined;
  readonly #spec: PostgresSinkSpec;
  readonly #cellsOf: CellsOf;
  readonly #connection: Connection;
  #table!: Table;

  constructor(spec: PostgresSinkSpec, cellsOf: CellsOf, { secrets }: SinkContext) {
    this.batchBytesMax = Math.min(toBytes(spec.batchBytes), BATCH_BYTES_MAX);
    this.batchWaitMs = toMilliseconds(spec.batchWait);
    this.#spec = spec;
    this.#cellsOf = cellsOf;
    this.#connection = new Connection(spec, secrets);
  }

  async prepare(signal: AbortSignal): Promise<void> {
    this.#table = await this.#connection.use(signal, (client) => ensureTable(client, this.#spec));
  }

  sendRange(range: Range, signal: AbortSignal): Promise<RangeResult> {
    return this.#connection.use(signal, async (client) => {
      const upTo = await this.#begin(client, range).catch(async (error: pg.DatabaseError) => {
        if (error.code === LOCK_NOT_AVAILABLE) await this.#endAbandonedCopy(client, range).catch(() => {});
        throw error;
      });
      if (upTo) {
        await client.query('ROLLBACK');
        return { outcome: 'overtaken', upTo };
      }
      try {
        await this.#copy(client, range);
        // After a failure, COMMIT succeeds too, and says ROLLBACK.
        const { command } = await client.query('COMMIT');
        if (command !== 'COMMIT') throw new Error('the transaction was rolled back');
        return { outcome: 'delivered' };
      } catch (error) {
        if (!(error instanceof pg.DatabaseError && ROW_FAULT.test(error.code ?? ''))) throw error;
        await client.query('ROLLBACK');
        return rejectionOf(error);
      }
    });
  }

  async close(): Promise<void> {
    this.#connection.close();
  }

  /** Opens the transaction and moves the cursor. If that is already past the range's start, says where it is. */
  async #begin(client: pg.Client, { sinkId, runId, from, to }: Range): Promise<Point | undefined> {
    const { name, cursorsSqlName } = this.#table;
    const { timeoutMs } = this.#connection;
    const key = [name, sinkId, runId].map(escapeLiteral).join(', ');
    // Several statements in one round trip give a result each.
    const results = (await client.query(`
      BEGIN ISOLATION LEVEL READ COMMITTED;
      SET LOCAL lock_timeout = ${Math.ceil(timeoutMs / 2)};
      SET LOCAL statement_timeout = ${timeoutMs};
      SET LOCAL idle_in_transaction_session_timeout = ${timeoutMs};
      SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';
      INSERT INTO ${cursorsSqlName} AS stored (table_name, sink, run, entry_position, record_index, updated_at)
        VALUES (${key}, ${to[0]}, ${to[1]}, now())
        ON CONFLICT (table_name, sink, run) DO UPDATE
        SET entry_position = ${to[0]}, record_index = ${to[1]}, updated_at = now()
        WHERE (stored.entry_position, stored.record_index) <= (${from[0]}, ${from[1]});
      SELECT entry_position, record_index FROM ${cursorsSqlName} WHERE (table_name, sink, run) = (${key})
    `)) as unknown as pg.QueryResult[];
    const [moved, { rows }] = results.slice(-2);
    return moved.rowCount === 1 ? undefined : [Number(rows[0].entry_position), rows[0].record_index];
  }

  /**
   * None of the server's time limits ends a COPY that waits for a client who has vanished, so it would hold
   * the cursor row for hours. No live sender lets one run past `timeout`, and ending it rolls it back whole.
   */
  async #endAbandonedCopy(client: pg.Client, range: Range): Promise<void> {
    await client.query(`
      ROLLBACK;
      SELECT pg_terminate_backend(pid) FROM pg_stat_activity
        WHERE datname = current_database() AND usename = session_user AND state = 'active'
          AND starts_with(query, '${this.#markOf(range)}')
          AND query_start < now() - interval '${this.#connection.timeoutMs} milliseconds'`);
  }

  /** A comment by which the statements that hold this range's cursor row are known. */
  #markOf({ sinkId, runId }: Range): string {
    return `/* weir ${hash('sha256', JSON.stringify([this.#table.sqlName, sinkId, runId])).slice(0, 32)} */`;
  }

  async #copy(client: pg.Client, range: Range): Promise<void> {
    const { sqlName, columns } = this.#table;
    const names = columns.map(({ name }) => escapeIdentifier(name)).join(', ');
    const cells = this.#cellsOf(columns);
    const statement = `${this.#markOf(range)} COPY ${sqlName} (${names}) FROM STDIN (ENCODING 'UTF8')`;
    const rows = new ByteBuffer();
    try {
      await copy(client, statement, (write) =>
        range.read(
          (record) => addTabSeparated(rows, cells, record),
          async () => {
            if (rows.length > 0) await write(rows.view());
            rows.clear();
          },
        ),
      );
    } finally {
      rows.release();
    }
  }
}

function rejectionOf({ code, message, detail, where }: pg.DatabaseError): RangeResult {
  const [, line, column] = /^COPY .*?, line (\d+)(?:, (column .*?):)?/m.exec(where ?? '') ?? [];
  return {
    outcome: 'rejected',
    reason: `PostgreSQL refused a row (${code})`,
    detail: [message, column, detail].filter(Boolean).join('; ').slice(0, DETAIL_CHARACTERS_MAX),
    row: line ? Number(line) - 1 : undefined,
  };
}
