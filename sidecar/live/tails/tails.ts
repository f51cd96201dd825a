import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Log, Projection } from '../../log/contracts.ts';
import { whenFetched } from '../../log/pending-read.ts';
import type { EntryReader } from '../../record/entry-reader.ts';
import { EntryCache } from '../reactor/entry-cache.ts';
import type { Reactor, Start } from '../reactor/reactor.ts';
import { type Part, tagOf } from './event-id.ts';
import { FROM_START, isTailed, TailFeed, type TailSource, UNKNOWN_GAP, writerOf } from './feed.ts';

const SEEK_TURN_BYTES = 1024 * 1024;

/** This replica's side of every tail: it wakes the subscribers of the topics that an entry holds. */
export class Tails implements Projection {
  readonly #log: Log;
  readonly #reactor: Reactor;
  readonly #source: TailSource;
  /** A topic has a feed for each form of id in use, which is nearly always one. */
  readonly #feeds = new Map<string, TailFeed[]>();
  readonly #extended: TailFeed[] = [];

  constructor(log: Log, reactor: Reactor, replica: number) {
    this.#log = log;
    this.#reactor = reactor;
    this.#source = { log, entries: new EntryCache(log), replica };
    void log.project(this, log.durablePosition);
  }

  apply(entry: EntryReader): void {
    if (this.#feeds.size === 0) return;
    for (entry.rewind(); entry.nextRun(); ) {
      const feeds = isTailed(entry.label) ? this.#feeds.get(entry.label.name) : undefined;
      if (feeds) for (const feed of feeds) if (feed.extend(entry)) this.#extended.push(feed);
    }
  }

  flush(): void {
    for (let feed = this.#extended.pop(); feed; feed = this.#extended.pop()) {
      feed.endGroup();
      this.#reactor.wake(feed);
    }
  }

  /** For a subscription that is made at once. */
  feed(topic: string, idSuffix: string): TailFeed {
    const known = this.#feeds.get(topic)?.find((feed) => feed.idSuffix === idSuffix);
    if (known) return known;
    const feed: TailFeed = new TailFeed(topic, idSuffix, this.#source, () => {
      const others = this.#feeds.get(topic)?.filter((each) => each !== feed) ?? [];
      if (others.length > 0) this.#feeds.set(topic, others);
      else this.#feeds.delete(topic);
    });
    this.#feeds.set(topic, [...(this.#feeds.get(topic) ?? []), feed]);
    return feed;
  }

  startAt(from: 'start' | 'now', flags = 0): Start {
    return {
      position: from === 'now' ? this.#log.durablePosition : this.#log.startPosition,
      index: 0,
      flags: from === 'now' ? flags : flags | FROM_START,
    };
  }

  /** A part from another log, such as a volume that was replaced, has seen nothing of this one. */
  startAfter(topic: string, { position, index, tag, left }: Part): Start {
    const known =
      position <= this.#log.durablePosition &&
      tag === tagOf(writerOf(this.#log, position, index), topic, position);
    return known ? { position, index, flags: 0 } : this.startAt('start', left ? 0 : UNKNOWN_GAP);
  }

  /** The first entry that was received at this time or later. */
  async startSince(sinceMs: number, signal: AbortSignal): Promise<Start> {
    const reader = this.#log.reader(this.#log.startPosition);
    let turnStart = reader.position;
    while (!signal.aborted) {
      const entry = await whenFetched(() => reader.next(), signal);
      if (!entry) break;
      if (entry.nextRun() && entry.receivedAtMs >= sinceMs)
        return { position: entry.position, index: 0, flags: 0 };
      if (reader.position - turnStart < SEEK_TURN_BYTES) continue;
      turnStart = reader.position;
      await nextTurn();
    }
    return { position: reader.position, index: 0, flags: 0 };
  }
}
