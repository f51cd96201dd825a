import { randomBytes, randomInt } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import type { AeronSinkSpec } from '../../../crds/connectors/aeron.ts';
import { formatBytes, toBytes } from '../../../crds/units.ts';
import { splitAddress } from '../../base/address.ts';
import type { DatagramSocket } from '../../linux/datagram.ts';
import { NO_BYTES } from '../../base/bytes.ts';
import type { LogRecord } from '../../record/entry.ts';
import { messageBytesMax } from '../../log/terms/frame.ts';
import { batchIdentityOf } from '../../sdk/identity.ts';
import type { OpenSink, SendResult, Sink, SinkContext } from '../../sdk/sink.ts';
import { Alarm } from './alarm.ts';
import { exposeMetrics } from './metrics.ts';
import { Publisher } from './publisher.ts';
import { openSocket } from './socket.ts';

const CONNECT_TIMEOUT_MS = 2000;
const PROGRESS_TIMEOUT_MS = 10_000;
const LINGER_MS = 1000;
const LOOKUP_INTERVAL_MS = 5000;

export const open: OpenSink<'aeron'> = (spec, context) =>
  Promise.resolve(new AeronSink(spec.name, spec.aeron, context));

/** A batch is delivered when the subscriber's driver reports that its subscribers have read all of it. */
class AeronSink implements Sink {
  /** A stream has one order. */
  readonly concurrency = 1;
  /** The objects of a larger batch outlive a young collection, which halves the rate. */
  readonly batchRecordsMax = 4096;
  readonly batchBytesMax = 4 * 1024 * 1024;

  readonly #spec: AeronSinkSpec;
  readonly #native: boolean;
  readonly #publisher: Publisher;
  readonly #alarm = new Alarm(() => this.#work());
  readonly #hideMetrics: () => void;
  #socket: DatagramSocket | undefined;
  #ip: string | undefined;
  /** The name's addresses, once `#ip` is no longer among them. The next batch goes to one of these. */
  #movedTo: string[] | undefined;
  #lookUpAtMs = 0;
  #connecting: Promise<void> | undefined;
  #closed = false;
  /** The identity of the last batch, if it failed. */
  #unfinishedBatch: string | undefined;
  #afterWork: (() => void) | undefined;

  constructor(name: string, spec: AeronSinkSpec, context: SinkContext) {
    const counts = { naks: 0, retransmits: 0, badDatagrams: 0 };
    this.#spec = spec;
    this.#native = context.native;
    this.#publisher = new Publisher({
      streamId: spec.streamId,
      termLength: toBytes(spec.termLength),
      mtu: spec.mtu,
      link: {
        send: (bytes) => this.#socket?.send(bytes),
        sendSlices: (bytes, bounds, count) => this.#socket?.sendSlices(bytes, bounds, count) ?? 0,
      },
      counts,
      randomInt32: () => randomBytes(4).readInt32LE(),
      native: context.native,
    });
    this.#hideMetrics = exposeMetrics(context.metrics, 'sink', name, {
      naks_total: () => counts.naks,
      retransmits_total: () => counts.retransmits,
      bad_datagrams_total: () => counts.badDatagrams,
      window_bytes: () => this.#publisher.windowBytes,
    });
    // Early, so that a subscriber has its image before the first record. A send reports any failure.
    this.#connect().catch(() => {});
  }

  async send(records: readonly LogRecord[], signal: AbortSignal): Promise<SendResult> {
    const publisher = this.#publisher;
    const bytesMax = messageBytesMax(toBytes(this.#spec.termLength));
    const messages: Buffer[] = [];
    const rejected: { index: number; reason: string }[] = [];
    for (const [index, { value }] of records.entries()) {
      if (!value || value.length <= bytesMax) messages.push(value ?? NO_BYTES);
      else
        rejected.push({
          index,
          reason: `longer than ${formatBytes(bytesMax)}, an eighth of the sink's termLength`,
        });
    }
    if (!publisher.connected || this.#movedTo) await this.#connect();
    this.#watchAddress();

    if (this.#unfinishedBatch && this.#unfinishedBatch === batchIdentityOf(records))
      publisher.resume(messages);
    else publisher.offer(messages);
    this.#unfinishedBatch = undefined;
    const startMs = performance.now();
    const isDelivered = (): boolean => publisher.confirmedCount === messages.length;
    await this.#workUntil(signal, () => {
      const waitedMs = performance.now() - Math.max(startMs, publisher.progressMs);
      return isDelivered() || waitedMs > (publisher.connected ? PROGRESS_TIMEOUT_MS : CONNECT_TIMEOUT_MS);
    });
    publisher.withdraw();
    if (isDelivered()) return { outcome: 'delivered', rejected };
    this.#unfinishedBatch = batchIdentityOf(records);
    return { outcome: 'retry', reason: this.#describeFailure(), sinkFault: true };
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#publisher.close();
    await this.#workUntil(AbortSignal.timeout(LINGER_MS), () => !this.#publisher.connected);
    this.#alarm.cancel();
    this.#hideMetrics();
    await this.#socket?.close();
    this.#socket = undefined;
  }

  #describeFailure(): string {
    const { address, streamId } = this.#spec;
    const { connected, lastEnding } = this.#publisher;
    if (connected) return `the subscriber at ${address} is not reading`;
    return `no subscriber to stream ${streamId} answers at ${address}${lastEnding ? `; ${lastEnding}` : ''}`;
  }

  #connect(): Promise<void> {
    this.#connecting ??= this.#followAddress().finally(() => {
      this.#connecting = undefined;
    });
    return this.#connecting;
  }

  async #lookUp(): Promise<string[]> {
    const { host } = splitAddress(this.#spec.address);
    const found = await lookup(host, { all: true, order: 'ipv4first' });
    return found.filter(({ family }) => family === found[0].family).map(({ address }) => address);
  }

  /** In the background, so that a slow or failing resolver never holds up a subscriber that works. */
  #watchAddress(): void {
    if (performance.now() < this.#lookUpAtMs) return;
    this.#lookUpAtMs = Infinity;
    void this.#lookUp()
      .then((ips) => (this.#movedTo = this.#ip === undefined || ips.includes(this.#ip) ? undefined : ips))
      .catch(() => {})
      .finally(() => (this.#lookUpAtMs = performance.now() + LOOKUP_INTERVAL_MS));
  }

  /** Looks the host up again, since a subscriber that restarts may have another address. */
  async #followAddress(): Promise<void> {
    const movedTo = this.#movedTo;
    this.#movedTo = undefined;
    const ips = movedTo ?? (await this.#lookUp());
    const ip = ips[randomInt(ips.length)];
    if (ip === this.#ip || this.#closed || (this.#publisher.connected && !movedTo)) return;
    const socket = await openSocket(
      { ip, port: splitAddress(this.#spec.address).port, role: 'connect' },
      this.#native,
      {
        onDatagram: (bytes, start, end) => this.#publisher.onDatagram(bytes, start, end, performance.now()),
        onGroupEnd: () => this.#work(),
      },
    );
    if (this.#closed) return socket.close();
    const previous = this.#socket;
    this.#socket = socket;
    this.#ip = ip;
    if (previous) this.#publisher.restart();
    this.#work();
    await previous?.close();
  }

  #work(): void {
    this.#alarm.set(this.#publisher.work(performance.now()));
    this.#afterWork?.();
  }

  #workUntil(signal: AbortSignal, isDone: () => boolean): Promise<void> {
    return new Promise((resolve) => {
      const check = (): void => {
        if (!signal.aborted && !isDone()) return;
        signal.removeEventListener('abort', check);
        if (this.#afterWork === check) this.#afterWork = undefined;
        resolve();
      };
      signal.addEventListener('abort', check);
      this.#afterWork = check;
      this.#work();
    });
  }
}
