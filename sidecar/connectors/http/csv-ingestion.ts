import { setImmediate as nextTurn } from 'node:timers/promises';
import { formatBytes } from '../../../crds/units.ts';
import { ByteBuffer } from '../../base/byte-buffer.ts';
import { CsvDecoder } from '../../codec/text/csv.ts';
import { Problem } from '../../codec/problem.ts';
import type { Refusal } from '../../flow/refusal.ts';
import type { Exchange } from '../../net/http/route.ts';
import { Ingestion } from './ingestion.ts';

/** Parsing this much takes a few milliseconds, after which other requests get a turn. */
const PIECE_BYTES = 32 * 1024;

/** A record for each row. Rows are far larger as JSON, so their bytes are reserved as they are made. */
export class CsvIngestion extends Ingestion {
  protected override store(exchange: Exchange<number>, bytes: Buffer, start: number, end: number): void {
    const text = new ByteBuffer();
    text.append(bytes, start, end);
    void this.#decode(exchange, text.view())
      .catch((error: Error) => (error instanceof Problem ? error : new Problem(500, error.message)))
      .then((refusal) => {
        text.release();
        if (refusal) exchange.refuse(refusal);
        else this.finish(exchange);
      });
  }

  async #decode({ batch }: Exchange<number>, text: Buffer): Promise<Refusal | undefined> {
    const { recordBytes, requestBytes } = this.limits;
    batch.beginRun(this.label, this.attributes);
    const decoder = new CsvDecoder(text, recordBytes, (json, line) => {
      if (batch.length + json.length > requestBytes) {
        const limit = `limits.requestBytes (${formatBytes(requestBytes)})`;
        throw new Problem(413, `line ${line}: as JSON, the rows are larger than ${limit}`, { line });
      }
      batch.add(json, 0, json.length);
    });
    for (let at = 0; at < text.length; at += PIECE_BYTES) {
      if (at > 0) await nextTurn();
      const bytesBefore = batch.length;
      await decoder.write(text.subarray(at, at + PIECE_BYTES));
      const refusal = batch.reserve(batch.length - bytesBefore);
      if (refusal) return refusal;
    }
    await decoder.end();
    return undefined;
  }
}
