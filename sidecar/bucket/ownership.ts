// Who may write a log. Every change is a conditional write of its head, so safety rests on no clock.
import { Mutex } from '../base/mutex.ts';
import { findEnd } from './chunks.ts';
import { decodeHead, encodeHead, type Head, headKey, lastSpan, type VersionedHead } from './head.ts';
import { StoreError, type StoredObject } from './object-store.ts';
import type { Requests } from './requests.ts';

/** Another process has claimed the log. */
export class FencedError extends Error {
  /** If so, the log's own replica may claim it back. */
  readonly byAdopter: boolean;

  constructor(ordinal: number, found: Head | undefined, ownEpoch: number) {
    const byAdopter = found !== undefined && found.homeEpoch <= ownEpoch;
    let message = `the head of log ${ordinal} is gone from the bucket: allow no expiry rule on its prefix`;
    if (byAdopter) message = `replica ${found.owner.replica} has adopted log ${ordinal}`;
    else if (found)
      message = `another process runs as replica ${ordinal}, and has claimed its log in the bucket`;
    super(message);
    this.byAdopter = byAdopter;
  }
}

function versionedHeadOf({ bytes, etag }: StoredObject, ordinal: number): VersionedHead {
  return { head: decodeHead(bytes, ordinal), etag };
}

export async function readHead(requests: Requests, ordinal: number): Promise<VersionedHead | undefined> {
  const object = await requests.get(headKey(ordinal));
  return object && versionedHeadOf(object, ordinal);
}

/**
 * Writes `head` in place of `known`, and returns the head as it then is, whoever wrote it. A write with no
 * clear answer may have been ours, or may still arrive, so it is repeated unchanged until the head moves.
 */
function swap(
  requests: Requests,
  ordinal: number,
  known: VersionedHead | undefined,
  head: Head,
): Promise<VersionedHead | undefined> {
  const key = headKey(ordinal);
  const bytes = encodeHead(head);
  return requests.retry(async (store) => {
    const etag = await store.put(key, bytes, known ? { ifEtag: known.etag } : { ifAbsent: true });
    if (etag !== undefined) return { head, etag };
    const found = await store.get(key, known?.etag);
    if (found === 'unchanged' || (!found && !known))
      throw new StoreError(`a write of ${key} was not decided`);
    return found && versionedHeadOf(found, ordinal);
  });
}

/** One claim of one log, from the claim to its release or its loss. */
export class Ownership {
  readonly ordinal: number;
  /** Called once, before any call rejects with this error. */
  onFenced: (error: FencedError) => void = () => {};
  /** By the bucket's `clock`. */
  writtenAtMs: number;
  readonly #requests: Requests;
  readonly #swaps = new Mutex();
  #known: VersionedHead;
  #fenced: FencedError | undefined;

  private constructor(requests: Requests, ordinal: number, known: VersionedHead) {
    this.#requests = requests;
    this.ordinal = ordinal;
    this.#known = known;
    this.writtenAtMs = requests.bucket.clock.now();
  }

  /** Makes a log's first head. Undefined if another process was first. */
  static create(requests: Requests, ordinal: number, head: Head): Promise<Ownership | undefined> {
    return Ownership.#take(requests, ordinal, undefined, head);
  }

  /**
   * Takes the log from whoever has it, and then finds where it ends. In that order, the last owner cannot
   * acknowledge a chunk that the search missed. Undefined if the head is no longer `seen`.
   */
  static async claim(
    requests: Requests,
    ordinal: number,
    seen: VersionedHead,
    { claim, replica }: Omit<Head['owner'], 'released'>,
  ): Promise<{ ownership: Ownership; end: number } | undefined> {
    const epoch = seen.head.epoch + 1;
    const ownership = await Ownership.#take(requests, ordinal, seen, {
      ...seen.head,
      revision: seen.head.revision + 1,
      epoch,
      homeEpoch: replica === ordinal ? epoch : seen.head.homeEpoch,
      owner: { claim, replica, released: false },
    });
    return ownership && { ownership, end: await findEnd(requests, ordinal, seen.head) };
  }

  static async #take(
    requests: Requests,
    ordinal: number,
    seen: VersionedHead | undefined,
    head: Head,
  ): Promise<Ownership | undefined> {
    const found = await swap(requests, ordinal, seen, head);
    return found?.head.owner.claim === head.owner.claim ? new Ownership(requests, ordinal, found) : undefined;
  }

  get known(): VersionedHead {
    return this.#known;
  }

  get head(): Head {
    return this.#known.head;
  }

  /** Ends the last owner's span for good, and begins this one's. Its chunks past `end` are never read. */
  seal(end: number): Promise<void> {
    return this.update((head) => ({
      spans: [
        ...(lastSpan(head).start < end ? head.spans : head.spans.slice(0, -1)),
        { epoch: head.epoch, start: end, claim: head.owner.claim },
      ],
      runs: head.runs.filter(({ startPosition }) => startPosition < end),
    }));
  }

  update(change: (head: Head) => Partial<Head>): Promise<void> {
    return this.#swaps.run(async () => {
      if (this.#fenced) throw this.#fenced;
      const head = { ...this.head, ...change(this.head), revision: this.head.revision + 1 };
      this.#known = this.#own(await swap(this.#requests, this.ordinal, this.#known, head));
      this.writtenAtMs = this.#requests.bucket.clock.now();
    });
  }

  /** Resolves if the log was still ours at some time after the call. */
  async check(): Promise<void> {
    if (this.#fenced) throw this.#fenced;
    const found = await this.#requests.retry((store) => store.get(headKey(this.ordinal), this.#known.etag));
    if (found !== 'unchanged') this.#own(found && versionedHeadOf(found, this.ordinal));
  }

  #own(found: VersionedHead | undefined): VersionedHead {
    if (!this.#fenced && found?.head.owner.claim === this.head.owner.claim) return found;
    if (!this.#fenced) {
      this.#fenced = new FencedError(this.ordinal, found?.head, this.head.epoch);
      this.onFenced(this.#fenced);
    }
    throw this.#fenced;
  }
}
