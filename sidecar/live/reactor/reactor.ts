// Serves every SSE subscriber. One on the fast lane is a socket and a slot of the slab; one on the ordinary
// lane has a Node stream in the socket's place. Both get the same frames, whether live or catching up,
// and neither has a buffer: who cannot take a frame keeps its place, and gets it from the log again.
import type { Writable } from 'node:stream';
import type { Logger } from 'pino';
import { BROKEN, GENERATION_MASK, PEER_ENDED, Watcher, WRITABLE } from '../../linux/event-loop.ts';
import { limitUnsent, send, WOULD_BLOCK } from '../../linux/socket.ts';
import type { Grant } from '../../net/auth/grant.ts';
import { dateLine, headText, type ReplyHeaders } from '../../net/http/reply.ts';
import type { Caller, Exchange, SocketHome } from '../../net/http/route.ts';
import {
  FAREWELL,
  type SseSource,
  Frame,
  type FrameOutline,
  GREETING,
  KEEP_ALIVE,
  type Place,
} from './sse-source.ts';
import { Frames } from './frames.ts';
import { WritePool } from './write-pool.ts';
import { BLOCKED, DOOMED, FREE, LENT, LIST, PARKED, READY, Slab, WAITING } from './slab.ts';

const KEEP_ALIVE_SECONDS = 15;
const STALL_SECONDS_MAX = 300;
/** A turn ends at either, so that appends are served between turns. */
const TURN_WRITES_MAX = 64;
const TURN_MS_MAX = 2;
/** While appends outrun the fan-out. The more of them get in between, the more events share one write. */
const BUSY_TURN_WRITES_MAX = 8;
/** About what the kernel, and on the ordinary lane Node, holds for a subscriber that has stopped reading. */
const UNSENT_BYTES_MAX = 64 * 1024;
const STREAM_BYTES_MAX = 16 * 1024;

export type Start = Omit<Place, 'until'>;

export class Reactor {
  subscribers = 0;
  readonly #logger: Logger;
  readonly #slab = new Slab();
  readonly #ready = this.#slab.take(LIST);
  readonly #feedOf: (SseSource | undefined)[] = [undefined];
  readonly #outletOf: (SocketHome | Writable | undefined)[] = [undefined];
  readonly #grantOf: (Grant | undefined)[] = [undefined];
  /** One listener serves all the subscribers of a grant. */
  readonly #watchedGrants = new WeakSet<Grant>();
  readonly #watcher: Watcher | undefined;
  readonly #pool: WritePool | undefined;
  readonly #place: Place = { position: 0, index: 0, until: 0, flags: 0 };
  readonly #frames = new Frames();
  #head = { headers: {} as ReplyHeaders, shared: '', atSeconds: 0, bytes: Buffer.alloc(0) };
  #nowSeconds = 0;
  #timer: NodeJS.Timeout | undefined;
  #scheduled = false;
  #turnWrites = TURN_WRITES_MAX;
  #closed = false;

  /** `writeThreads` share the writes of a wide fan-out; with none, this thread makes them all. */
  constructor(options: {
    native: boolean;
    writeThreads: number;
    logger: Logger;
    fail: (error: unknown) => void;
  }) {
    this.#logger = options.logger;
    if (!options.native) return;
    this.#watcher = new Watcher((slot, generation, events) => this.#onReady(slot, generation, events));
    if (options.writeThreads === 0) return;
    this.#pool = new WritePool(options.writeThreads, options.logger, options.fail, (slot, outline, count) => {
      if (this.#slab.state[slot] === DOOMED) this.#release(slot);
      else this.#sent(slot, outline, count);
      this.#schedule();
    });
  }

  /** Answers the exchange with an event stream. */
  subscribe(exchange: Exchange, headers: ReplyHeaders, caller: Caller, feed: SseSource, start: Start): void {
    const { home } = exchange;
    const fd = exchange.takeSocket();
    if (fd < 0 || !home)
      return this.subscribeStream(exchange.openStream(200, headers), feed, start, caller.grant);
    const head = this.#headOf(headers, caller.sharedHeaders);
    if (this.#closed || caller.grant?.revoked || send(fd, head, 0, head.length) !== head.length) {
      if (feed.subscribers === 0) feed.onUnused();
      return home.close(fd);
    }
    limitUnsent(fd, UNSENT_BYTES_MAX);
    const slot = this.#add(fd, home, feed, start, caller.grant);
    if (!this.#watcher?.add(fd, slot, this.#slab.generation[slot], PEER_ENDED)) this.#drop(slot);
  }

  /** For a response whose head has been sent. */
  subscribeStream(outlet: Writable, feed: SseSource, start: Start, grant?: Grant): void {
    if (this.#closed || grant?.revoked || outlet.destroyed) {
      if (feed.subscribers === 0) feed.onUnused();
      return void outlet.destroy();
    }
    const slot = this.#add(-1, outlet, feed, start, grant);
    outlet.on('close', () => {
      if (this.#outletOf[slot] === outlet) this.#release(slot);
    });
  }

  /** Takes constant time, however many wait. They are served after the acknowledgements have gone out. */
  wake(feed: SseSource): void {
    if (this.#slab.first(this.#ready) >= 0) this.#turnWrites = BUSY_TURN_WRITES_MAX;
    this.#slab.appendAll(this.#ready, feed.waiting);
    this.#schedule();
  }

  /** Ends the subscribers for whose feed, outlet and grant `test` holds. */
  evict(test: (feed: SseSource, outlet: SocketHome | Writable, grant: Grant | undefined) => boolean): void {
    for (let slot = 0; slot < this.#slab.usedCount; slot++) {
      const feed = this.#feedOf[slot];
      if (feed && test(feed, this.#outletOf[slot] as SocketHome | Writable, this.#grantOf[slot]))
        this.#drop(slot);
    }
  }

  /** Closes every socket, and refuses any that comes later. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#pool?.close();
    for (let slot = 0; slot < this.#slab.usedCount; slot++) {
      const state = this.#slab.state[slot];
      if (state !== WAITING && state !== READY) continue;
      if (this.#slab.sentBytes[slot] === 0) this.#slab.flags[slot] |= FAREWELL;
      this.#serve(slot);
    }
    this.evict(() => true);
    this.#watcher?.close();
  }

  #headOf(headers: ReplyHeaders, shared: string): Buffer {
    const atSeconds = Math.floor(Date.now() / 1000);
    if (
      this.#head.headers !== headers ||
      this.#head.shared !== shared ||
      this.#head.atSeconds !== atSeconds
    ) {
      // The body ends with the connection, so a frame needs no chunk around it.
      const text = `${headText(200, headers)}${shared}${dateLine()}connection: close\r\n\r\n`;
      this.#head = { headers, shared, atSeconds, bytes: Buffer.from(text, 'latin1') };
    }
    return this.#head.bytes;
  }

  #add(
    fd: number,
    outlet: SocketHome | Writable,
    feed: SseSource,
    start: Start,
    grant: Grant | undefined,
  ): number {
    const slab = this.#slab;
    if (feed.subscribers++ === 0) {
      feed.waiting = slab.take(LIST);
      this.#feedOf[feed.waiting] = this.#outletOf[feed.waiting] = this.#grantOf[feed.waiting] = undefined;
    }
    const slot = slab.take(READY);
    slab.fd[slot] = fd;
    slab.position[slot] = start.position;
    slab.index[slot] = start.index;
    slab.flags[slot] = start.flags | GREETING;
    slab.sentBytes[slot] = 0;
    slab.wroteAtSeconds[slot] = slab.joinedAtSeconds[slot] = this.#nowSeconds;
    this.#feedOf[slot] = feed;
    this.#outletOf[slot] = outlet;
    this.#grantOf[slot] = grant;
    if (grant && !this.#watchedGrants.has(grant)) this.#watch(grant);
    if (this.subscribers++ === 0) this.#timer = setInterval(() => this.#tick(), 1000).unref();
    this.#makeReady(slot);
    return slot;
  }

  #watch(grant: Grant): void {
    this.#watchedGrants.add(grant);
    grant.onRevoke(() => this.evict((_feed, _outlet, held) => held === grant));
  }

  #drop(slot: number): void {
    const state = this.#slab.state[slot];
    if (state === LENT) {
      // Closing it now could give its number to another connection while the pool still writes to it.
      this.#watcher?.remove(this.#slab.fd[slot]);
      this.#slab.state[slot] = DOOMED;
    } else if (state !== DOOMED) this.#release(slot);
  }

  #release(slot: number): void {
    const slab = this.#slab;
    const feed = this.#feedOf[slot] as SseSource;
    const outlet = this.#outletOf[slot] as SocketHome | Writable;
    const stalled = slab.state[slot] === BLOCKED || slab.sentBytes[slot] > 0;
    this.#feedOf[slot] = this.#outletOf[slot] = this.#grantOf[slot] = undefined;
    slab.free(slot);
    if (--feed.subscribers === 0) {
      slab.free(feed.waiting);
      feed.onUnused();
    }
    if (--this.subscribers === 0) {
      clearInterval(this.#timer);
      this.#frames.clear();
    }
    if (slab.fd[slot] >= 0) (outlet as SocketHome).close(slab.fd[slot]);
    else if (stalled) (outlet as Writable).destroy();
    else (outlet as Writable).end();
  }

  #onReady(slot: number, generation: number, events: number): void {
    const slab = this.#slab;
    if (slab.state[slot] === FREE || (slab.generation[slot] & GENERATION_MASK) !== generation) return;
    if (events & (BROKEN | PEER_ENDED)) return this.#drop(slot);
    if (slab.state[slot] !== BLOCKED) return;
    this.#watcher?.modify(slab.fd[slot], slot, generation, PEER_ENDED);
    this.#makeReady(slot);
  }

  #tick(): void {
    const slab = this.#slab;
    this.#frames.sweep();
    const now = (this.#nowSeconds = (this.#nowSeconds + 1) & 0xffff);
    for (let slot = 0; slot < slab.usedCount; slot++) {
      const feed = this.#feedOf[slot];
      if (!feed) continue;
      const silentSeconds = (now - slab.wroteAtSeconds[slot]) & 0xffff;
      const aged = ((now - slab.joinedAtSeconds[slot]) & 0xffff) >= feed.lifetimeSeconds;
      const state = slab.state[slot];
      if ((state === BLOCKED || state === PARKED) && silentSeconds >= STALL_SECONDS_MAX) this.#drop(slot);
      else if ((state !== WAITING && state !== READY) || slab.sentBytes[slot] > 0) continue;
      else if (aged) this.#drop(slot);
      else if (silentSeconds >= KEEP_ALIVE_SECONDS) {
        slab.flags[slot] |= KEEP_ALIVE;
        this.#makeReady(slot);
      }
    }
  }

  #makeReady(slot: number): void {
    this.#slab.append(this.#ready, slot, READY);
    this.#schedule();
  }

  #schedule(): void {
    if (this.#scheduled || this.#slab.first(this.#ready) < 0) return;
    this.#scheduled = true;
    setImmediate(this.#turn);
  }

  readonly #turn = (): void => {
    const deadline = performance.now() + TURN_MS_MAX;
    for (let served = 0; served < this.#turnWrites; ) {
      const slot = this.#slab.first(this.#ready);
      if (slot < 0) break;
      const framed = this.#serve(slot);
      if (this.#slab.state[slot] !== LENT) served++;
      if ((framed || served % 8 === 7) && performance.now() > deadline) break;
    }
    this.#pool?.flush();
    this.#scheduled = false;
    this.#schedule();
    if (!this.#scheduled) this.#turnWrites = TURN_WRITES_MAX;
  };

  /** Sends one frame, or what is left of one. Returns whether it had to be made. */
  #serve(slot: number): boolean {
    const slab = this.#slab;
    const feed = this.#feedOf[slot] as SseSource;
    const sentBytes = slab.sentBytes[slot];
    const place = this.#placeOf(slot, feed, sentBytes === 0);
    const known = this.#frames.find(feed, place, sentBytes > 0);
    const frame = known ?? this.#makeFrame(slot, feed, place);
    if (!frame) return true;
    // Retention or damage has changed the frame since its first part went out. The client resumes by itself.
    if (sentBytes > 0 && frame.checksum !== slab.checksum[slot]) this.#drop(slot);
    else if (frame.length === 0) this.#sent(slot, frame, 0);
    else if (slab.fd[slot] < 0) this.#writeToStream(slot, frame, sentBytes);
    else if (sentBytes === 0 && this.#pool?.lend(slot, slab.fd[slot], frame, feed.subscribers))
      slab.detach(slot, LENT);
    else this.#sent(slot, frame, send(slab.fd[slot], frame.bytes, sentBytes, frame.length));
    if (slab.state[slot] === BLOCKED) frame.wanted = true;
    return !known;
  }

  #placeOf(slot: number, feed: SseSource, aim: boolean): Place {
    const slab = this.#slab;
    const place = this.#place;
    place.position = slab.position[slot];
    place.index = slab.index[slot];
    place.until = slab.until[slot];
    place.flags = slab.flags[slot];
    if (!aim) return place;
    feed.aim(place);
    slab.position[slot] = place.position;
    slab.index[slot] = place.index;
    slab.until[slot] = place.until;
    slab.flags[slot] = place.flags;
    return place;
  }

  #makeFrame(slot: number, feed: SseSource, place: Place): Frame | undefined {
    try {
      const made = this.#frames.make(feed, place);
      if (made instanceof Frame) return made;
      this.#park(slot, made);
    } catch (error) {
      this.#logger.error({ err: error }, 'cannot read the log for a subscriber');
      this.#drop(slot);
    }
    return undefined;
  }

  #park(slot: number, pending: Promise<void>): void {
    const slab = this.#slab;
    const generation = slab.generation[slot];
    const isParked = (): boolean => slab.generation[slot] === generation && slab.state[slot] === PARKED;
    slab.detach(slot, PARKED);
    pending.then(
      () => isParked() && this.#makeReady(slot),
      () => isParked() && this.#drop(slot),
    );
  }

  #writeToStream(slot: number, frame: Frame, start: number): void {
    const outlet = this.#outletOf[slot] as Writable;
    const end = Math.min(frame.length, start + STREAM_BYTES_MAX);
    const isFull = (): boolean => outlet.writableLength >= STREAM_BYTES_MAX;
    outlet.write(frame.copy(start, end), () => {
      if (this.#outletOf[slot] === outlet && this.#slab.state[slot] === BLOCKED && !isFull())
        this.#makeReady(slot);
    });
    this.#sent(slot, frame, end - start);
    if (this.#outletOf[slot] === outlet && isFull()) this.#slab.detach(slot, BLOCKED);
  }

  /** `count` is what the write returned: a number of bytes, which may be none, or `-errno`. */
  #sent(slot: number, frame: FrameOutline, count: number): void {
    const slab = this.#slab;
    if (count < 0 && count !== WOULD_BLOCK) return this.#release(slot);
    if (count > 0) {
      slab.sentBytes[slot] += count;
      slab.wroteAtSeconds[slot] = this.#nowSeconds;
    }
    if (slab.sentBytes[slot] < frame.length) {
      slab.checksum[slot] = frame.checksum;
      slab.detach(slot, BLOCKED);
      if (slab.fd[slot] < 0) return;
      return this.#watcher?.modify(slab.fd[slot], slot, slab.generation[slot], PEER_ENDED | WRITABLE);
    }
    slab.sentBytes[slot] = slab.flags[slot] = 0;
    if (frame.last) return this.#release(slot);
    slab.position[slot] = frame.nextPosition;
    slab.index[slot] = frame.nextIndex;
    const feed = this.#feedOf[slot] as SseSource;
    if (feed.hasMore(frame.nextPosition)) slab.append(this.#ready, slot, READY);
    else slab.append(feed.waiting, slot, WAITING);
  }
}
