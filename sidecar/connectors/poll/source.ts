import type { SourceSpecOf } from '../../../crds/source.ts';
import type { PollSourceSpec } from '../../../crds/connectors/poll.ts';
import type { SourceHealth } from '../../../crds/status.ts';
import { formatBytes, toMilliseconds } from '../../../crds/units.ts';
import { describeReply, HttpClient, type HttpReply, redactUrl, retryAfterMs } from '../../net/http/client.ts';
import { backoffMs } from '../../base/backoff.ts';
import { noteGarbage } from '../../base/gc.ts';
import type { PullWriter, CommitToken } from '../../sdk/pull/writer.ts';
import { type Puller, startPulling } from '../../sdk/pull/lifecycle.ts';
import type { SourceHealthTracker } from '../../sdk/pull/health.ts';
import { retryLoop } from '../../sdk/pull/retry-loop.ts';
import type { SourceContext, StartSource } from '../../sdk/source.ts';
import { TopicWriter } from '../../sdk/topic-writer.ts';
import { alreadyTaken, type Checkpoint, CheckpointFile, digestOf } from './checkpoint.ts';
import { type Page, PageReader, toUtf8 } from './page.ts';

const HEALTH: SourceHealth = { replicasUsefulMax: 1 };
const INTERVAL_MS_MIN = 10;
const FIRST_RETRY_MS = 500;
const NOT_MODIFIED = 304;

export const start: StartSource<'poll'> = async (spec, context) => {
  if (context.replica.ordinal > 0) return { health: () => HEALTH, stop: async () => {} };
  return startPulling(context, (writer, tracker) => new Poller(spec, context, writer, tracker));
};

class Poller implements Puller {
  readonly #spec: PollSourceSpec;
  readonly #writer: PullWriter;
  readonly #tracker: SourceHealthTracker;
  readonly #intervalMs: number;
  readonly #replyBytesMax: number;
  readonly #reader: PageReader;
  readonly #topicWriter: TopicWriter;
  readonly #file: CheckpointFile;
  readonly #client: HttpClient;
  /** Runs ahead of the file, by the pages that have not met the ack level yet. */
  #checkpoint: Checkpoint;
  #failures = 0;
  #emptyPages = 0;
  #hasFoundRecords = false;

  constructor(
    source: SourceSpecOf<'poll'>,
    context: SourceContext,
    writer: PullWriter,
    tracker: SourceHealthTracker,
  ) {
    const spec = source.poll;
    this.#spec = spec;
    this.#writer = writer;
    this.#tracker = tracker;
    this.#intervalMs = Math.max(toMilliseconds(spec.interval), INTERVAL_MS_MIN);
    this.#replyBytesMax = context.limits.requestBytes;
    this.#reader = new PageReader(spec);
    this.#topicWriter = new TopicWriter(source, context, source.name, 'application/json');
    this.#file = new CheckpointFile(context.dataDirectory, source.name, tracker);
    this.#checkpoint = this.#file.read();
    const { headers, tls, timeout } = spec;
    const options = { headers, tls, timeoutMs: toMilliseconds(timeout), replyBytesMax: this.#replyBytesMax };
    this.#client = new HttpClient(options, context.secrets);
    retryLoop(tracker, 'poll', writer.signal, () => this.#poll());
  }

  health(): SourceHealth {
    return HEALTH;
  }

  finish(): Promise<void> {
    return this.#file.flush();
  }

  close(): void {
    this.#client.close();
  }

  /** Returns the wait before the next request. */
  async #poll(): Promise<number> {
    void this.#file.flush();
    await this.#writer.ready();
    let askedMs = 0;
    let page: Page;
    try {
      const headers = { accept: 'application/json' };
      const reply = await this.#client.request({
        method: 'GET',
        url: this.#url(),
        headers,
        signal: this.#writer.signal,
      });
      askedMs = retryAfterMs(reply.headers['retry-after']) ?? 0;
      noteGarbage(2 * reply.body.length);
      page = this.#pageOf(reply);
    } catch (error) {
      this.#writer.signal.throwIfAborted();
      this.#tracker.report('request', error);
      return askedMs || this.#backoffMs(++this.#failures, FIRST_RETRY_MS);
    }
    this.#failures = 0;
    this.#tracker.report('request', undefined);
    return Math.max(await this.#take(page), askedMs);
  }

  async #take({ records: found, next }: Page): Promise<number> {
    const records = found ?? [];
    const former = this.#checkpoint;
    const moved = next !== undefined && next !== former.cursor;
    this.#hasFoundRecords ||= found !== undefined;
    const fresh = records.slice(alreadyTaken(former, records));
    if (moved) this.#checkpoint = { cursor: next };
    else if (this.#spec.cursor && fresh.length > 0) {
      this.#checkpoint = {
        cursor: former.cursor,
        taken: { count: records.length, digest: digestOf(records) },
      };
    }

    // Some APIs leave an empty list out, but a misspelt `records` looks the same. Until one reply has had
    // the list, the stored cursor stays where it is, so that mending the expression loses nothing.
    if (this.#hasFoundRecords) this.#tracker.report('records', undefined);
    else if (moved) this.#tracker.report('records', new Error(`no reply has had ${this.#spec.records} yet`));
    if (this.#hasFoundRecords && (moved || fresh.length > 0)) {
      const save = this.#spec.cursor ? saving(this.#file, this.#checkpoint) : keepNothing;
      const values = fresh.map((value) => ({ value }));
      await this.#writer.store(
        this.#topicWriter,
        values,
        this.#writer.signal,
        (_, isLast) => (isLast ? save : keepNothing),
        ({ value }) => `digest ${digestOf([value])}`,
      );
    }

    if (fresh.length > 0) this.#emptyPages = 0;
    if (!moved) return this.#intervalMs;
    // A cursor that moves on every empty page, as a time does, must not be followed at full speed.
    return fresh.length > 0 ? 0 : this.#backoffMs(++this.#emptyPages, 1);
  }

  #backoffMs(count: number, minMs: number): number {
    return backoffMs(count, Math.random, { minMs, maxMs: this.#intervalMs });
  }

  #pageOf(reply: HttpReply): Page {
    const { status, truncated, url } = reply;
    if (status === NOT_MODIFIED) return { records: undefined, next: undefined };
    if (status < 200 || status >= 300) throw new Error(describeReply(reply));
    try {
      if (truncated) {
        const limit = formatBytes(this.#replyBytesMax);
        throw new Error(`the reply is larger than limits.requestBytes (${limit}); ask for smaller pages`);
      }
      return this.#reader.read(toUtf8(reply.body, reply.headers, this.#replyBytesMax), reply.headers);
    } catch (error) {
      throw new Error(`${redactUrl(url)}: ${(error as Error).message}`);
    }
  }

  /** The rest of the query keeps its own spelling, which a signature may depend on. */
  #url(): URL {
    const url = new URL(this.#spec.url);
    const param = this.#spec.cursor?.param;
    const { cursor } = this.#checkpoint;
    if (param === undefined || cursor === undefined) return url;
    const others = url.search
      .slice(1)
      .split('&')
      .filter((pair) => pair && !new URLSearchParams(pair).has(param));
    url.search = [...others, `${encodeURIComponent(param)}=${encodeURIComponent(cursor)}`].join('&');
    return url;
  }
}

function saving(file: CheckpointFile, checkpoint: Checkpoint): CommitToken {
  return () => file.save(checkpoint);
}

function keepNothing(): void {}
