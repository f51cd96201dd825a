// Weir's own publisher and receiver, joined by a seeded network that loses, repeats and reorders, on a fake clock.
import { Publisher } from '../../sidecar/connectors/aeron/publisher.ts';
import { Receiver } from '../../sidecar/connectors/aeron/receiver.ts';
import type { Mark, Session } from '../../sidecar/connectors/aeron/session.ts';
import type { Random } from './random.ts';

export const PEER = { ip: '127.0.0.1', port: 40_000 };
export const STREAM_ID = 7;

export interface Faults {
  loss: number;
  duplication: number;
  delayMsMax: number;
}
const NO_FAULTS: Faults = { loss: 0, duplication: 0, delayMsMax: 0 };

export class Network {
  nowMs = 0;
  faults = NO_FAULTS;
  readonly publisher: Publisher;
  readonly counts = { naks: 0, retransmits: 0, badDatagrams: 0 };
  receiver: Receiver | undefined;
  /** Messages that the receiver has read and acknowledged. */
  readonly stored: Buffer[] = [];
  reading = true;
  acknowledging = true;
  /** Sees each datagram as it arrives. */
  tap: (bytes: Buffer, to: 'receiver' | 'publisher') => void = () => {};
  readonly #random: Random;
  #flying: { bytes: Buffer; to: 'receiver' | 'publisher'; atMs: number }[] = [];
  #unacknowledged: { session: Session; mark: Mark; messages: Buffer[] }[] = [];
  #publisherDueMs = 0;
  #receiverDueMs = 0;

  constructor(random: Random, { termLength = 64 * 1024, mtu = 1408, native = false } = {}) {
    this.#random = random;
    this.publisher = new Publisher({
      streamId: STREAM_ID,
      termLength,
      mtu,
      native,
      counts: this.counts,
      // Half of the sessions begin just before the term id wraps.
      randomInt32: () =>
        random.chance(0.5) ? 2 ** 31 - 1 - random.below(4) * 2 ** random.below(3) : random.below(2 ** 32) | 0,
      link: {
        send: (bytes) => this.#launch(bytes, 'receiver'),
        sendSlices: (bytes, bounds, count) => {
          // A full socket takes only some.
          const taken = random.chance(this.faults.loss) ? random.below(count) : count;
          for (let index = 0; index < taken; index++)
            this.#launch(bytes.subarray(bounds[index], bounds[index + 1]), 'receiver');
          return taken;
        },
      },
    });
  }

  /** Starts a receiver. The one before it crashes, with whatever it had not acknowledged. */
  startReceiver({
    receiveBufferBytes = 64 * 1024,
    sessionsMax = 16,
    admits = (): boolean => true,
    checkpoint = undefined as number | undefined,
  } = {}) {
    this.#unacknowledged = [];
    this.receiver = new Receiver({
      streamId: STREAM_ID,
      sessionsMax,
      receiverId: BigInt(this.#random.below(2 ** 32)),
      receiveBufferBytes: () => receiveBufferBytes,
      send: (bytes) => this.#launch(bytes, 'publisher'),
      admits,
      checkpointOf: () => checkpoint,
      onOpen() {},
      onGone() {},
      onRefusal() {},
    });
    return this.receiver;
  }

  offer(messages: Buffer[]) {
    this.publisher.offer(messages);
    this.#publisherDueMs = 0;
  }

  /** One millisecond. Each side works only when it asked to, or has news, as under its real timer. */
  tick() {
    const nowMs = ++this.nowMs;
    const arrived = this.#flying.filter(({ atMs }) => atMs <= nowMs);
    this.#flying = this.#flying.filter(({ atMs }) => atMs > nowMs);
    for (const { bytes, to } of arrived) {
      this.tap(bytes, to);
      if (to === 'publisher') {
        this.publisher.onDatagram(bytes, 0, bytes.length, nowMs);
        this.#publisherDueMs = 0;
      } else {
        this.receiver?.onDatagram(bytes, 0, bytes.length, PEER, nowMs);
        this.#receiverDueMs = 0;
      }
    }
    if (nowMs >= this.#publisherDueMs) this.#publisherDueMs = this.publisher.work(nowMs);
    if (!this.receiver) return;
    this.#consume(this.receiver);
    if (nowMs >= this.#receiverDueMs) this.#receiverDueMs = this.receiver.work(nowMs);
  }

  run(milliseconds: number) {
    for (let left = milliseconds; left > 0; left--) this.tick();
  }

  runUntil(what: string, isDone: () => boolean, millisecondsMax = 60_000) {
    for (let left = millisecondsMax; !isDone(); left--) {
      if (left === 0) throw new Error(`the simulation never got to where ${what}`);
      this.tick();
    }
  }

  #consume(receiver: Receiver) {
    for (const session of receiver.sessions) {
      if (!this.reading || session.readableBytes === 0) continue;
      const messages: Buffer[] = [];
      const mark = session.read(1 + this.#random.below(64 * 1024), (bytes, start, end) => {
        messages.push(Buffer.from(bytes.subarray(start, end)));
      });
      this.#unacknowledged.push({ session, mark, messages });
    }
    if (!this.acknowledging || this.#random.chance(0.5)) return;
    for (const { session, mark, messages } of this.#unacknowledged.splice(0)) {
      this.stored.push(...messages);
      session.acknowledged = mark;
      this.#receiverDueMs = 0;
    }
  }

  #launch(bytes: Buffer, to: 'receiver' | 'publisher') {
    const random = this.#random;
    const { loss, duplication, delayMsMax } = this.faults;
    if (random.chance(loss)) return;
    do this.#flying.push({ bytes: Buffer.from(bytes), to, atMs: this.nowMs + random.below(delayMsMax + 1) });
    while (random.chance(duplication));
  }
}

/** From empty to the longest allowed, and often on the edge of a frame. */
export function randomMessages(random: Random, count: number, mtu: number, bytesMax: number) {
  const pool = random.bytes(4096);
  return Array.from({ length: count }, () => {
    const edge = (mtu - 32) * (1 + random.below(3)) + random.below(3) - 1;
    const length = random.pick([
      0,
      random.below(64),
      random.below(600),
      edge,
      random.below(bytesMax),
      bytesMax,
    ]);
    return Buffer.alloc(
      Math.min(length, bytesMax),
      pool.subarray(random.below(2048), 2049 + random.below(2000)),
    );
  });
}
