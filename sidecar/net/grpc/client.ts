// The gRPC client of the grpc and otlp sinks: unary calls from bytes to bytes, and what a failure means.
import { Client, compressionAlgorithms, Metadata, type ServiceError, status } from '@grpc/grpc-js';
import type { ClientTls } from '../../../crds/fields.ts';
import type { RequestHeaders } from '../../../crds/connectors/client-fields.ts';
import { decodeStatus, STATUS_DETAILS } from '../../codec/protobuf/status.ts';
import type { Secrets } from '../../base/secrets.ts';
import { CONNECTION_AGE_MS_MAX } from '../connection-age.ts';
import { ChannelSockets } from './sockets.ts';
import { DETAIL_CHARACTERS_MAX, RETRY_AFTER_MS_MAX, type SendResult } from '../../sdk/sink.ts';

const REPLY_BYTES_MAX = 4 * 1024 * 1024;
/** The sender has its own back-off, and a longer one here would only add to it. */
const RECONNECT_MS_MAX = 1000;
/** How long a server has to close its side of a connection that is no longer used. */
const LINGER_MS = 1000;

/** gRPC has no code of its own for either of these, so its implementations are known by their words. */
const TOO_LARGE =
  /larger than|too (large|big)|cannot fit|exceed\w* (the )?max\w* (\w+ )?(size|length)|(message|payload|request) (size|length|(is )?too long)/i;
const UNREADABLE = /unmarshal|deserializ|invalid protobuf|failed to (parse|decode)/i;
/** No fault of the records: what grpc-js says for ENHANCE_YOUR_CALM, and a pipeline for too many headers. */
const NOT_THE_MESSAGE = /^(Bandwidth exhausted or memory limit exceeded|the call's metadata)/;
/** What grpc-js says when a proxy refuses the size. */
const HTTP_TOO_LARGE = 'Received HTTP status code 413';

const asBytes = (bytes: Buffer): Buffer => bytes;

export interface GrpcClientOptions {
  /** host:port */
  address: string;
  headers?: RequestHeaders | undefined;
  tls?: ClientTls | undefined;
  gzip: boolean;
  timeoutMs: number;
  /** What RESOURCE_EXHAUSTED means when it neither speaks of size nor says when to try again. */
  exhausted: 'retry' | 'rejected';
}

interface Channel {
  client: Client;
  sockets: ChannelSockets;
  openCalls: number;
  openedAtMs: number;
}

export class GrpcClient {
  readonly #options: GrpcClientOptions;
  readonly #secrets: Secrets;
  readonly #detach: () => void;
  #channel: Channel | undefined;

  /** Throws if a secret cannot be read or cannot stand in metadata. */
  constructor(options: GrpcClientOptions, secrets: Secrets) {
    this.#options = options;
    this.#secrets = secrets;
    this.#metadata();
    this.#channel = this.#connect();
    this.#detach = secrets.onChange(() => {
      if (options.tls) this.#retire(this.#channel);
    });
  }

  /** The reply, or what its failure means for the records that were sent. */
  call(path: string, request: Buffer, signal: AbortSignal): Promise<Buffer | SendResult> {
    return new Promise((resolve) => {
      signal.throwIfAborted();
      if (this.#channel && performance.now() - this.#channel.openedAtMs >= CONNECTION_AGE_MS_MAX)
        this.#retire(this.#channel);
      const channel = (this.#channel ??= this.#connect());
      let isGrpc = true;
      const options = { deadline: Date.now() + this.#options.timeoutMs };
      const cancel = (): void => call.cancel();
      const call = channel.client.makeUnaryRequest(
        path,
        asBytes,
        asBytes,
        request,
        this.#metadata(),
        options,
        (error, reply) => {
          signal.removeEventListener('abort', cancel);
          channel.openCalls--;
          // A connection that has gone silent would otherwise take every retry too.
          if (error?.code === status.DEADLINE_EXCEEDED || channel !== this.#channel) this.#retire(channel);
          resolve(error ? this.#classify(error, isGrpc) : (reply as Buffer));
        },
      );
      channel.openCalls++;
      call.on('metadata', (headers: Metadata) => {
        isGrpc = String(headers.get('content-type')).startsWith('application/grpc');
      });
      signal.addEventListener('abort', cancel);
    });
  }

  /** The start of a server's words, without any credential that it may have echoed. */
  excerpt(text: string): string {
    const values = (this.#options.headers ?? []).map((header) => this.#valueOf(header)).filter(Boolean);
    return values
      .reduce((rest, value) => rest.replaceAll(value, '***'), text)
      .slice(0, DETAIL_CHARACTERS_MAX);
  }

  close(): void {
    this.#detach();
    this.#retire(this.#channel);
  }

  #connect(): Channel {
    const { address, tls, gzip } = this.#options;
    const sockets = new ChannelSockets(address, tls && this.#secrets.clientTls(tls));
    const client = new Client(`dns:${address}`, sockets, {
      'grpc.enable_channelz': 0,
      'grpc.enable_http_proxy': 0,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.service_config': JSON.stringify({ loadBalancingConfig: [{ round_robin: {} }] }),
      'grpc.service_config_disable_resolution': 1,
      'grpc.dns_min_time_between_resolutions_ms': RECONNECT_MS_MAX,
      'grpc.initial_reconnect_backoff_ms': 100,
      'grpc.max_reconnect_backoff_ms': RECONNECT_MS_MAX,
      'grpc.max_receive_message_length': REPLY_BYTES_MAX,
      'grpc.primary_user_agent': 'weir',
      ...(gzip && { 'grpc.default_compression_algorithm': compressionAlgorithms.gzip }),
    });
    return { client, sockets, openCalls: 0, openedAtMs: performance.now() };
  }

  #metadata(): Metadata {
    const metadata = new Metadata();
    for (const header of this.#options.headers ?? []) {
      const value = (header.prefix ?? '') + this.#valueOf(header);
      const binary = header.name.toLowerCase().endsWith('-bin');
      // Checked here because the library's own error would quote the value.
      if (!binary && /[^ -~]/.test(value))
        throw new Error(`the header ${header.name} must be printable ASCII`);
      metadata.add(header.name, binary ? Buffer.from(value, 'latin1') : value);
    }
    return metadata;
  }

  #valueOf(header: RequestHeaders[number]): string {
    return header.value ?? this.#secrets.read(header).toString('latin1');
  }

  /** `isGrpc` is false for a reply such as a web page, whose bytes grpc-js reads as a message too large. */
  #classify({ code, details, metadata }: ServiceError, isGrpc: boolean): SendResult {
    const { address, exhausted } = this.#options;
    const reason = `${address} gave ${status[code] ?? code}`;
    const detail = this.excerpt(details);
    if (!isGrpc && code === status.RESOURCE_EXHAUSTED) {
      return { outcome: 'retry', reason: `${address} answered with something other than gRPC` };
    }
    const askedMs = askedDelayMs(metadata);
    const outOfRoom =
      code === status.RESOURCE_EXHAUSTED && askedMs === undefined && !NOT_THE_MESSAGE.test(details);

    const tooLarge =
      details === HTTP_TOO_LARGE || ((outOfRoom || code === status.OUT_OF_RANGE) && TOO_LARGE.test(details));
    if (
      tooLarge ||
      code === status.INVALID_ARGUMENT ||
      (code === status.INTERNAL && UNREADABLE.test(details)) ||
      (outOfRoom && exhausted === 'rejected')
    ) {
      return { outcome: 'rejected', reason, detail, tooLarge };
    }
    return {
      outcome: 'retry',
      reason: `${reason}: ${detail}`,
      afterMs: askedMs ? Math.min(askedMs, RETRY_AFTER_MS_MAX) : undefined,
      overloaded:
        askedMs !== undefined || code === status.RESOURCE_EXHAUSTED || code === status.DEADLINE_EXCEEDED,
      sinkFault: code === status.UNAVAILABLE || code === status.RESOURCE_EXHAUSTED,
    };
  }

  /** New calls get a new channel. Those under way finish on the old one, and the last of them closes it. */
  #retire(channel: Channel | undefined): void {
    if (channel === this.#channel) this.#channel = undefined;
    if (channel?.openCalls !== 0) return;
    channel.client.close();
    setTimeout(() => channel.sockets.destroyAll(), LINGER_MS).unref();
  }
}

/** By RetryInfo, as OTLP says it, or else as gRPC's retry policy does. */
function askedDelayMs(metadata: Metadata): number | undefined {
  const [trailer] = metadata.get(STATUS_DETAILS);
  const pushback = String(metadata.get('grpc-retry-pushback-ms'));
  return (
    (Buffer.isBuffer(trailer) ? decodeStatus(trailer)?.retryAfterMs : undefined) ??
    (/^\d+$/.test(pushback) ? Number(pushback) : undefined)
  );
}
