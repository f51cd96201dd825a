// The two ways in which the otlp sink reaches its endpoint.
import type { OtlpSinkSpec } from '../../../crds/connectors/otlp.ts';
import { toMilliseconds } from '../../../crds/units.ts';
import { CONTENT_TYPES, type Encoding, encodingOf, SIGNALS, type Signal } from '../../codec/otlp/signal.ts';
import { decodeStatus } from '../../codec/protobuf/status.ts';
import { describeReply, HttpClient, type HttpReply } from '../../net/http/client.ts';
import type { SendResult, SinkContext } from '../../sdk/sink.ts';

/** A partial success may name every item that it refuses. */
const REPLY_BYTES_MAX = 1024 * 1024;

export interface Success {
  /** Undefined if it was too long to read. */
  body: Buffer | undefined;
  encoding: Encoding;
}

export interface Transport {
  /** A successful reply, or what the failure means. */
  export(signal: Signal, encoding: Encoding, body: Buffer, abort: AbortSignal): Promise<Success | SendResult>;
  /** A server's words, cut short and without any credential that it may have echoed. */
  excerpt(text: string): string;
  close(): void;
}

export async function openTransport(
  spec: OtlpSinkSpec,
  url: URL,
  context: Pick<SinkContext, 'secrets'>,
): Promise<Transport> {
  return spec.protocol === 'grpc' ? overGrpc(spec, url, context) : overHttp(spec, url, context);
}

function overHttp(
  { headers, tls, timeout, compression, proxy }: OtlpSinkSpec,
  base: URL,
  context: Pick<SinkContext, 'secrets'>,
): Transport {
  const client = new HttpClient(
    { headers, tls, proxy, compression, timeoutMs: toMilliseconds(timeout), replyBytesMax: REPLY_BYTES_MAX },
    context.secrets,
  );
  // An endpoint that was copied with one signal's path on it serves the others beside that.
  const prefix = base.pathname.replace(/(\/v1\/(logs|traces|metrics))?\/*$/, '');
  const urls = new Map(
    SIGNALS.map((signal) => [signal, Object.assign(new URL(base), { pathname: prefix + signal.httpPath })]),
  );
  return {
    async export(signal, encoding, body, abort) {
      const reply = await client.request({
        method: 'POST',
        url: urls.get(signal) as URL,
        headers: { 'content-type': CONTENT_TYPES[encoding] },
        body,
        signal: abort,
      });
      const replyEncoding = encodingOf(reply.headers['content-type'] ?? '') ?? encoding;
      // A dead letter should quote the message of a Status, not its bytes.
      const problem =
        reply.status >= 400 && replyEncoding === 'protobuf' && decodeStatus(reply.body)?.message;
      const result = client.classify(problem ? { ...reply, body: Buffer.from(problem) } : reply);
      if (result.outcome !== 'delivered') return result;
      if (isWebPage(reply)) {
        return {
          outcome: 'retry',
          reason: `${describeReply(reply)} with a web page: it is no OTLP endpoint`,
        };
      }
      return { body: reply.truncated ? undefined : reply.body, encoding: replyEncoding };
    },
    excerpt: (text) => client.excerpt({ body: Buffer.from(text), url: base }),
    close: () => client.close(),
  };
}

/** Such as a login page, or a site that answers every path. Some servers call a bare "ok" HTML too. */
function isWebPage({ headers, body }: HttpReply): boolean {
  return /^text\/html/i.test(headers['content-type'] ?? '') && /^\s*</.test(body.toString('utf8', 0, 1024));
}

async function overGrpc(
  { headers, tls, timeout, compression }: OtlpSinkSpec,
  url: URL,
  context: Pick<SinkContext, 'secrets'>,
): Promise<Transport> {
  const { GrpcClient } = await import('../../net/grpc/client.ts');
  const secure = url.protocol === 'https:';
  const client = new GrpcClient(
    {
      address: `${url.hostname}:${url.port || (secure ? 443 : 80)}`,
      headers,
      tls: tls ?? (secure ? {} : undefined),
      gzip: compression === 'gzip',
      timeoutMs: toMilliseconds(timeout),
      exhausted: 'rejected',
    },
    context.secrets,
  );
  return {
    async export(signal, encoding, body, abort) {
      const reply = await client.call(`/${signal.service}/Export`, body, abort);
      return Buffer.isBuffer(reply) ? { body: reply, encoding } : reply;
    },
    excerpt: (text) => client.excerpt(text),
    close: () => client.close(),
  };
}
