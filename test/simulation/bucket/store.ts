// An object store that is slow, refuses, loses answers, and acts on requests long after they timed out.
import { createHash } from 'node:crypto';
import { type ObjectStore, StoreError } from '../../../sidecar/bucket/object-store.ts';
import type { Random } from '../../support/random.ts';
import type { SimulatedClock } from '../clock.ts';

const TIMEOUT_MS = 6000;

/** One process's way to the store. */
export interface Link {
  /** Requests and answers wait until then. */
  stalledUntilMs: number;
  /** Calls back unless the process has ended. */
  after(delayMs: number, callback: () => void): unknown;
}

export class SimulatedStore {
  readonly objects = new Map<string, { bytes: Buffer; etag: string; modifiedAtMs: number }>();
  faultChance = 0;
  /** The chance that one leg of a request takes very long. */
  slowChance = 0;
  /** The answers to reads take up to this much longer, so that they tell of the past. */
  readDelayMsMax = 0;
  downUntilMs = 0;
  writes = 0;
  readonly #random: Random;
  readonly #clock: SimulatedClock;

  constructor(random: Random, clock: SimulatedClock) {
    this.#random = random;
    this.#clock = clock;
  }

  connect(link: Link): ObjectStore {
    const { objects } = this;
    return {
      put: (key, given, condition) => {
        const bytes = Buffer.from(given);
        return this.#request(link, () => {
          const old = objects.get(key);
          // As on MinIO, If-Match does not keep a missing key from being made.
          if (old && condition && !('ifEtag' in condition && condition.ifEtag === old.etag)) return undefined;
          const etag = createHash('md5').update(bytes).digest('hex');
          objects.set(key, { bytes, etag, modifiedAtMs: this.#clock.now() });
          this.writes++;
          return etag;
        });
      },
      get: (key, knownEtag) =>
        this.#request(
          link,
          () => {
            const object = objects.get(key);
            return object && object.etag === knownEtag ? 'unchanged' : object;
          },
          this.#random.below(this.readDelayMsMax),
        ),
      list: (prefix, afterKey, count) =>
        this.#request(link, () =>
          [...objects.keys()]
            .filter((key) => key.startsWith(prefix) && key > afterKey)
            .sort()
            .slice(0, count)
            .map((key) => ({ key, modifiedAtMs: objects.get(key)?.modifiedAtMs as number })),
        ),
      folders: () =>
        this.#request(link, () => [...new Set([...objects.keys()].map((key) => key.split('/')[0]))]),
      delete: (key) =>
        this.#request(link, () => {
          this.writes++;
          objects.delete(key);
        }),
    };
  }

  #legMs(link: Link) {
    const random = this.#random;
    const stallMs = Math.max(0, link.stalledUntilMs - this.#clock.now());
    const isSlow = random.chance(this.slowChance);
    return stallMs + (isSlow ? random.below(random.pick([300, 1000, 1000, 20_000])) : 1 + random.below(20));
  }

  #request<Result>(link: Link, act: () => Result, answerDelayMs = 0) {
    const random = this.#random;
    const clock = this.#clock;
    return new Promise<Result>((resolve, reject) => {
      const sentAtMs = clock.now();
      const timeOut = () =>
        link.after(sentAtMs + TIMEOUT_MS - clock.now(), () => reject(new StoreError('no answer')));
      const answer = (settle: () => void) => {
        const legMs = this.#legMs(link) + answerDelayMs;
        if (clock.now() + legMs < sentAtMs + TIMEOUT_MS) link.after(legMs, settle);
        else timeOut();
      };
      const legMs = this.#legMs(link);
      if (legMs >= TIMEOUT_MS) timeOut();
      // The request arrives whatever has become of its sender.
      clock.after(legMs, () => {
        if (clock.now() < this.downUntilMs || random.chance(this.faultChance))
          return answer(() => reject(new StoreError('refused', random.pick([409, 503]))));
        const result = act();
        const isLost = random.chance(this.faultChance);
        answer(() => (isLost ? reject(new StoreError('the connection was reset')) : resolve(result)));
      });
    });
  }
}
