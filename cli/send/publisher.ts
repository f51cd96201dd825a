// Posts records in batches, one request at a time: so their order holds, and it is known how far they got.
import type { OutgoingHttpHeaders } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs } from '../../sidecar/base/backoff.ts';
import { retryAfterMs } from '../../sidecar/net/http/client.ts';
import { call, describeAnswer, isRefusal, readJson, sourceAdvice, Unreachable } from '../client.ts';
import type { Format } from './format.ts';
import type { FileRecord } from './records.ts';

const SILENCE_MS_MAX = 120_000;
/** An address that has never answered is more likely wrong than busy. */
const FIRST_CONTACT_MS_MAX = 3000;

const FRAMINGS: Record<Format, { contentType: string; open: string; between: string; close: string }> = {
  json: { contentType: 'application/json', open: '[', between: ',', close: ']' },
  ndjson: { contentType: 'application/x-ndjson', open: '', between: '\n', close: '\n' },
  csv: { contentType: 'application/x-ndjson', open: '', between: '\n', close: '\n' },
  text: { contentType: 'text/plain; charset=utf-8', open: '', between: '\n', close: '\n' },
  raw: { contentType: 'application/octet-stream', open: '', between: '', close: '' },
};

export interface PublisherOptions {
  url: URL;
  format: Format;
  headers: OutgoingHttpHeaders;
  token: string | undefined;
  batchBytesMax: number;
  retryForMs: number;
}

export interface Tally {
  /** Acknowledged by Weir. */
  records: number;
  bytes: number;
  retries: number;
  /** Records that were sent again after a request got no clear answer. */
  possibleDuplicates: number;
  /** Records after the acknowledged ones that may have been stored too. */
  unconfirmed: number;
  /** Why the current batch waits, while it does. */
  waitingFor?: string | undefined;
}

function bodyOf(records: FileRecord[], format: Format): Buffer {
  const { open, between, close } = FRAMINGS[format];
  const framingBytes = open.length + between.length * (records.length - 1) + close.length;
  const body = Buffer.allocUnsafe(records.reduce((sum, { bytes }) => sum + bytes.length, framingBytes));
  let at = body.write(open);
  for (const [index, { bytes }] of records.entries()) {
    if (index > 0) body[at++] = between.charCodeAt(0);
    body.set(bytes, at);
    at += bytes.length;
  }
  body.write(close, at);
  return body;
}

export class Publisher {
  readonly #options: PublisherOptions;
  readonly #tally: Tally;
  #batchBytesMax: number;
  #hasAnswered = false;

  constructor(options: PublisherOptions, tally: Tally) {
    this.#options = options;
    this.#tally = tally;
    this.#batchBytesMax = options.batchBytesMax;
  }

  async publish(records: FileRecord[]): Promise<void> {
    for (let start = 0; start < records.length; ) {
      let end = start + 1;
      let bytes = records[start].bytes.length;
      while (end < records.length && bytes + records[end].bytes.length < this.#batchBytesMax) {
        bytes += records[end++].bytes.length + 1;
      }
      if (await this.#post(records.slice(start, end))) start = end;
      else this.#batchBytesMax = bytes / 2;
    }
  }

  /** False if the batch is too large, and can be made smaller. */
  async #post(batch: FileRecord[]): Promise<boolean> {
    const { url, format, token, retryForMs } = this.#options;
    const tally = this.#tally;
    const body = bodyOf(batch, format);
    const headers = { 'content-type': FRAMINGS[format].contentType, ...this.#options.headers };
    const startMs = performance.now();
    let mayBeStored = false;
    for (let failures = 1; ; failures++) {
      let waitMs = backoffMs(failures);
      tally.unconfirmed = batch.length;
      try {
        const reply = await call(url, { method: 'POST', headers, body, token, silenceMsMax: SILENCE_MS_MAX });
        const answer = await readJson(url, reply);
        const status = reply.statusCode ?? 0;
        this.#hasAnswered = true;
        if (status === 200 && answer?.accepted === batch.length) break;
        // A proxy's error says nothing of what Weir did.
        mayBeStored ||= status === 502 || status === 504;
        if (!mayBeStored) tally.unconfirmed = 0;
        if (status === 413 && batch.length > 1) return false;
        const description = describeAnswer(url, reply, answer);
        if (status === 413)
          throw new Error(`line ${batch[0].line}: ${description.replace(/line \d+, column \d+: /, '')}`);
        if (status < 300) throw new Error(`${description}, but not as Weir's http source does. Check --url.`);
        if (!isRefusal(status)) throw new Error(description + sourceAdvice(status));
        tally.waitingFor = description;
        waitMs = retryAfterMs(reply.headers['retry-after']) ?? waitMs;
      } catch (error) {
        if (!(error instanceof Unreachable)) throw error;
        mayBeStored ||= error.wasConnected;
        if (!mayBeStored) tally.unconfirmed = 0;
        tally.waitingFor = error.message;
      }
      const patienceMs = this.#hasAnswered ? retryForMs : Math.min(retryForMs, FIRST_CONTACT_MS_MAX);
      const leftMs = startMs + patienceMs - performance.now();
      if (leftMs <= 0) throw new Error(tally.waitingFor);
      await sleep(Math.min(waitMs, leftMs));
      tally.retries++;
    }
    tally.records += batch.length;
    tally.bytes += batch.reduce((sum, { bytes }) => sum + bytes.length, 0);
    if (mayBeStored) tally.possibleDuplicates += batch.length;
    tally.unconfirmed = 0;
    tally.waitingFor = undefined;
    return true;
  }
}
