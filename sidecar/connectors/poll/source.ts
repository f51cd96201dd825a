import type { SourceSpecOf } from '../../../crds/source.ts';
import type { PollSourceSpec } from '../../../crds/connectors/poll.ts';
import type { SourceHealth } from '../../../crds/status.ts';
import { formatBytes, toMilliseconds } from '../../../crds/units.ts';
import { type HttpReply, redactUrl, retryAfterMs } from '../../net/http/client.ts';
import { backoffMs } from '../../base/backoff.ts';
import { noteGarbage } from '../../base/gc.ts';
import type { PullWriter, CommitToken } from '../../sdk/pull/writer.ts';
import { type Puller, startPulling } from '../../sdk/pull/lifecycle.ts';
import type { SourceHealthTracker } from '../../sdk/pull/health.ts';
import { retryLoop } from '../../sdk/pull/retry-loop.ts';
import type { SourceContext, StartSource } from '../../sdk/source.ts';
import { TopicWriter } from '../../sdk/topic-writer.ts';
import { Api, resolveNextUrl, validatorsOf } from './api.ts';
import { applicable, type Checkpoint, CheckpointFile, originOf, type Validators } from './checkpoint.ts';
import { type Page, PageReader, toUtf8 } from './page.ts';
import { alreadyTaken, boundaryOf, digestOf, freshRecords, takenOf } from './repeats.ts';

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
  readonly #api: Api;
  readonly #origin: Checkpoint;
  /** Runs ahead of the file, by the pages that have not met the ack level yet. */
  #checkpoint: Checkpoint;
  #failures = 0;
  #emptyPages = 0;
  #hasFoundRecords = false;
  #hasFoundCursor: boolean;
  #warning: string | undefined;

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
    this.#origin = originOf(spec);
    this.#checkpoint = applicable(this.#file.read(), spec);
    this.#hasFoundCursor =
      this.#checkpoint.isCursorProven === true && this.#checkpoint.settings === this.#origin.settings;
    this.#api = new Api(spec, context.secrets, this.#replyBytesMax);
    retryLoop(tracker, 'poll', writer.signal, () => this.#poll());
  }

  health(): SourceHealth {
    return { ...HEALTH, warning: this.#warning };
  }

  finish(): Promise<void> {
    return this.#file.flush();
  }

  close(): void {
    this.#api.close();
  }

  /** Returns the wait before the next request. */
  async #poll(): Promise<number> {
    void this.#file.flush();
    await this.#writer.ready();
    let askedMs = 0;
    let page: Page | undefined;
    let validators: Validators | undefined;
    try {
      const reply = await this.#api.get(this.#checkpoint, this.#writer.signal);
      askedMs = retryAfterMs(reply.headers['retry-after']) ?? 0;
      noteGarbage(2 * reply.body.length);
      if (reply.status !== NOT_MODIFIED) page = this.#pageOf(reply);
      if (this.#spec.conditional) validators = validatorsOf(reply);
    } catch (error) {
      this.#writer.signal.throwIfAborted();
      this.#tracker.report('request', error);
      return askedMs || this.#backoffMs(++this.#failures, FIRST_RETRY_MS);
    }
    this.#failures = 0;
    this.#tracker.report('request', undefined);
    return Math.max(page ? await this.#take(page, validators) : this.#intervalMs, askedMs);
  }

  async #take(page: Page, validators: Validators | undefined): Promise<number> {
    const records = page.records ?? [];
    const former = this.#checkpoint;
    const moved = page.next !== undefined && page.next !== former.cursor;
    this.#hasFoundRecords ||= page.records !== undefined;
    this.#watchCursor(page);
    const fresh = this.#freshOf(records);
    const isRemembered = this.#spec.cursor !== undefined || this.#spec.conditional;
    if (isRemembered && (moved || fresh.length > 0)) {
      this.#checkpoint = {
        ...this.#origin,
        cursor: moved ? page.next : former.cursor,
        taken: moved ? undefined : takenOf(records),
        boundary: this.#spec.cursor?.inclusive && records.length > 0 ? boundaryOf(records) : former.boundary,
        validators: moved ? undefined : validators,
        isCursorProven: this.#hasFoundCursor,
      };
    } else if (validators) {
      this.#checkpoint = { ...former, validators };
    }

    // Some APIs leave an empty list out, but a misspelt `records` looks the same. Until one reply has had
    // the list, the stored cursor stays where it is, so that mending the expression loses nothing.
    if (this.#hasFoundRecords) this.#tracker.report('records', undefined);
    else if (moved) this.#tracker.report('records', new Error(`no reply has had ${this.#spec.records} yet`));
    if (this.#hasFoundRecords && (moved || fresh.length > 0)) {
      const save = isRemembered ? saving(this.#file, this.#checkpoint) : keepNothing;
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

  #freshOf(records: Buffer[]): Buffer[] {
    if (this.#spec.cursor) return freshRecords(this.#checkpoint, records);
    // Without a cursor a reply is a snapshot, which is stored whole or, if it is known to be unchanged, not at all.
    return this.#spec.conditional && alreadyTaken(this.#checkpoint, records) === records.length
      ? []
      : records;
  }

  /** A last page may lack the cursor's field, and a misspelt field looks the same until one reply has had it. */
  #watchCursor({ records, describeMissingCursor }: Page): void {
    if (!records?.length && describeMissingCursor) return;
    this.#hasFoundCursor ||= !describeMissingCursor;
    if (this.#hasFoundCursor) this.#warning = undefined;
    else if (!this.#warning) this.#tracker.logger.warn((this.#warning = describeMissingCursor?.()));
  }

  #pageOf(reply: HttpReply): Page {
    const { status, truncated, url } = reply;
    if (status < 200 || status >= 300) throw new Error(this.#api.describeFailure(reply));
    try {
      if (truncated) {
        const limit = formatBytes(this.#replyBytesMax);
        throw new Error(`the reply is larger than limits.requestBytes (${limit}); ask for smaller pages`);
      }
      const page = this.#reader.read(toUtf8(reply.body, reply.headers, this.#replyBytesMax), reply.headers);
      const isUrl = this.#spec.cursor?.param === undefined;
      return isUrl && page.next !== undefined ? { ...page, next: resolveNextUrl(page.next, url) } : page;
    } catch (error) {
      throw new Error(`${redactUrl(url)}: ${(error as Error).message}`);
    }
  }
}

function saving(file: CheckpointFile, checkpoint: Checkpoint): CommitToken {
  return () => file.save(checkpoint);
}

function keepNothing(): void {}
