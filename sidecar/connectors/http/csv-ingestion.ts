import { setImmediate as nextTurn } from 'node:timers/promises';
import { formatBytes } from '../../../crds/units.ts';
import { ByteBuffer } from '../../base/byte-buffer.ts';
import { noteGarbage } from '../../base/gc.ts';
import { CsvDecoder } from '../../codec/text/csv.ts';
import { Problem } from '../../codec/problem.ts';
import type { Exchange } from '../../net/http/route.ts';
import { Ingestion } from './ingestion.ts';

/** Parsing this much takes a few milliseconds, after which other requests get a turn. */
const PIECE_BYTES = 32 * 1024;
const ALREADY_REFUSED = new Error('the request has been refused');

/** A record for each row. Rows are far larger as JSON, so their bytes are reserved as they are made. */
export class CsvIngestion extends Ingestion {
  protected override store(exchange: Exchange<number>, bytes: Buffer, start: number, end: number): void {
    const text = new ByteBuffer();
    text.append(bytes, start, end);
    void this.#decode(exchange, text.view())
      .finally(() => text.release())
      .then(
        () => this.finish(exchange),
        (error: Error) => {
          if (error === ALREADY_REFUSED) return;
          exchange.refuse(error instanceof Problem ? error : new Problem(500, error.message));
        },
      );
  }

  async #decode(exchange: Exchange<number>, text: Buffer): Promise<void> {
    const { batch } = exchange;
    const { recordBytes, requestBytes } = this.limits;
    batch.beginRun(this.label, this.attributes);
    const decoder = new CsvDecoder(text, recordBytes, (json, line) => {
      if (batch.length + json.length > requestBytes) {
        const limit = `limits.requestBytes (${formatBytes(requestBytes)})`;
        throw new Problem(413, `line ${line}: as JSON, the rows are larger than ${limit}`, { line });
      }
      // Row by row, since under a long header one piece can make megabytes.
      const refusal = batch.reserve(json.length);
      if (refusal) {
        // At once, or the bytes that it holds would get all the other requests refused too.
        exchange.refuse(refusal);
        throw ALREADY_REFUSED;
      }
      batch.add(json, 0, json.length);
      noteGarbage(json.length);
    });
    for (let at = 0; at < text.length; at += PIECE_BYTES) {
      if (at > 0) await nextTurn();
      await decoder.write(text.subarray(at, at + PIECE_BYTES));
    }
    await decoder.end();
  }
}
