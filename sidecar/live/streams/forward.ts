// Streams live on replica 0. The others pass each request to the same source there, token and all.
import { X509Certificate } from 'node:crypto';
import type { Agent, ClientRequest } from 'node:http';
import type { RequestOptions } from 'node:https';
import { pipeline } from 'node:stream';
import type { ServerTls } from '../../../crds/fields.ts';
import type { Secrets } from '../../base/secrets.ts';
import { Problem } from '../../codec/problem.ts';
import { Reply } from '../../net/http/reply.ts';
import type { Caller, Exchange, Handler, RequestHead } from '../../net/http/route.ts';
import { streamName } from './request.ts';

const http = process.getBuiltinModule('node:http');
const https = process.getBuiltinModule('node:https');

/** Beyond the long-poll time-out, and above the time between keep-alives. */
const SILENCE_MS_MAX = 60_000;
const IDLE_SOCKET_MS_MAX = 4000;
/** The memory limit allows one forwarded read for each of these. Writes are bounded by admission. */
const READ_BYTES = 256 * 1024;
const WRITE_ANSWER_BYTES_MAX = 16 * 1024;
const FORWARDED_HEADER = 'weir-forwarded';

const PASSED_ON =
  /^(?:stream-.*|producer-.*|host|authorization|content-type|if-none-match|x-forwarded-proto)$/;
const PASSED_BACK =
  /^(?:stream-.*|producer-.*|content-type|content-security-policy|cache-control|etag|location|retry-after|www-authenticate|x-accel-buffering)$/;

const RETRY = { headers: { 'retry-after': '1' } };

export interface ForwardOptions {
  host: string;
  port: number;
  tls: ServerTls | undefined;
  secrets: Secrets;
  longPollTimeoutMs: number;
  memoryLimitBytes: number;
}

export class Forwarder {
  readonly #options: ForwardOptions;
  readonly #agent: Agent;
  /** The source's certificate, and the one before it, since replicas see a new one at different times. */
  #certificates: Buffer[] = [];
  #reads = 0;

  constructor(options: ForwardOptions) {
    this.#options = options;
    this.#agent = new (options.tls ? https : http).Agent({ keepAlive: true, timeout: IDLE_SOCKET_MS_MAX });
  }

  plan(head: RequestHead, caller: Caller): Handler<ClientRequest | undefined> {
    const name = streamName(head.path);
    if (head.header(FORWARDED_HEADER)) {
      if (this.#options.host === 'localhost')
        throw new Problem(421, 'streams live on replica 0: outside a cluster, send their requests to it');
      throw new Problem(503, "replica 0's name leads to another replica", RETRY);
    }
    const headers: Record<string, string> = { [FORWARDED_HEADER]: 'true' };
    for (let index = 0; index < head.headers.length; index += 2) {
      const header = head.headers[index];
      if (PASSED_ON.test(header)) headers[header] = head.header(header) ?? '';
    }
    const writes = head.method !== 'GET' && head.method !== 'HEAD';
    return {
      // A write's batch is never committed: it holds the body's place in the byte budget.
      producer: writes ? (caller.tokenName ?? name) : undefined,
      serve: (exchange, body, start, end) => {
        if (!writes && this.#reads * READ_BYTES >= this.#options.memoryLimitBytes) {
          throw new Problem(503, 'this replica forwards too many reads of streams', RETRY);
        }
        this.#send(exchange, head, headers, writes ? Buffer.from(body.subarray(start, end)) : undefined);
      },
      cancel: (exchange) => void exchange.state?.destroy(),
    };
  }

  #send(
    exchange: Exchange<ClientRequest | undefined>,
    { method, target }: RequestHead,
    headers: Record<string, string>,
    body: Buffer | undefined,
  ): void {
    const { host, port, tls, longPollTimeoutMs } = this.#options;
    const options = { host, port, method, path: target, headers, agent: this.#agent };
    const request = tls ? https.request({ ...options, ...this.#tlsOptions(tls) }) : http.request(options);
    let answered = false;
    const answer = (action: () => void): void => {
      if (!answered) action();
      answered = true;
    };
    const fail = (error: NodeJS.ErrnoException): void => {
      const message = `replica 0, which holds the streams, did not answer (${error.code ?? 'time-out'})`;
      answer(() => exchange.refuse(new Problem(503, message, RETRY)));
    };
    request.on('error', fail);
    // A write is left to finish, so that its sender learns what became of it.
    if (!body) {
      exchange.state = request.on('close', () => this.#reads--);
      this.#reads++;
    }
    request.setTimeout(longPollTimeoutMs + SILENCE_MS_MAX, () => request.destroy(new Error('time-out')));
    request.on('response', (response) => {
      const status = response.statusCode ?? 502;
      const passed = Object.fromEntries(
        Object.entries(response.headers).flatMap(([name, value]) =>
          PASSED_BACK.test(name) ? [[name, String(value)]] : [],
        ),
      );
      if (method === 'GET' && status === 200) {
        return answer(() => void pipeline(response, exchange.openStream(status, passed), () => {}));
      }
      let text = '';
      response.on('error', fail).setEncoding('utf8');
      response.on('data', (more: string) => (text = (text + more).slice(0, WRITE_ANSWER_BYTES_MAX)));
      response.on('end', () =>
        answer(() => exchange.reply(new Reply(status, passed, text, { headOnly: method === 'HEAD' }))),
      );
    });
    request.end(body);
  }

  /** No certificate names a replica, so the peer must show the very one that this source has. */
  #tlsOptions(tls: ServerTls): RequestOptions {
    const { cert, key, requestCert } = this.#options.secrets.serverTls(tls);
    if (!this.#certificates[0]?.equals(cert)) this.#certificates = [cert, ...this.#certificates.slice(0, 1)];
    const certificates = this.#certificates;
    return {
      ca: certificates,
      allowPartialTrustChain: true,
      ...(requestCert && { cert, key }),
      checkServerIdentity: (_host, { raw }) =>
        certificates.some((pem) => new X509Certificate(pem).raw.equals(raw))
          ? undefined
          : Object.assign(new Error('another certificate'), { code: 'ERR_TLS_CERT_ALTNAME_INVALID' }),
    };
  }
}
