// The HTTP client of sinks and of the poll source.
import type { IncomingHttpHeaders } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ConnectionOptions } from 'node:tls';
import { TIMER_MS_MAX } from '../../../crds/units.ts';
import type { ClientTls } from '../../../crds/fields.ts';
import type { RequestHeaders } from '../../../crds/connectors/client-fields.ts';
import type { Secrets } from '../../base/secrets.ts';
import { compress } from '../../codec/compression/compress.ts';
import { onAbort } from '../../base/abort.ts';
import { usesProxyVariables } from './agent.ts';
import {
  CONNECTION_HEADERS,
  directTransport,
  generalTransport,
  type Headers,
  type Transport,
} from './transports.ts';
import { DETAIL_CHARACTERS_MAX, OverloadError, RETRY_AFTER_MS_MAX, type SendResult } from '../../sdk/sink.ts';

/** The statuses that refuse a request for its content or size. */
export const REJECTIONS = [400, 413, 422];
const REDIRECTS_MAX = 5;
const REPLY_BYTES_MAX = 64 * 1024;
const CREDENTIAL_HEADERS = new Set(['authorization', 'proxy-authorization', 'cookie']);

export interface HttpClientOptions {
  headers?: RequestHeaders | undefined;
  tls?: ClientTls | undefined;
  proxy?: string | undefined;
  /** For every request's body. */
  compression?: 'none' | 'gzip' | 'zstd' | undefined;
  /** For a whole request, to the end of its reply. A wait that a redirect asks for is not counted. */
  timeoutMs: number;
  /** A longer reply is cut here, and marked `truncated`. Default 64 KiB. */
  replyBytesMax?: number;
}

export interface HttpRequest {
  method: 'GET' | 'POST';
  url: URL;
  /** Lower-case names. The configured headers take precedence. */
  headers?: Headers;
  /** Not referenced once the request has settled. */
  body?: Buffer;
  signal: AbortSignal;
}

export interface HttpReply {
  status: number;
  headers: IncomingHttpHeaders;
  body: Buffer;
  truncated: boolean;
  /** Who answered, after any redirects. */
  url: URL;
  redirected: boolean;
}

/** A URL without its user, password, query and fragment. */
export function redactUrl(url: URL | string): string {
  const parsed = URL.parse(String(url));
  return parsed ? `${parsed.protocol}//${parsed.host}${parsed.pathname}` : 'an invalid URL';
}

/** Reads both forms of Retry-After, seconds and a date, up to an hour. */
export function retryAfterMs(header: string | undefined, nowMs = Date.now()): number | undefined {
  if (header === undefined) return undefined;
  // The asctime form of a date names no zone, and means GMT.
  const waitMs = /^\d+(\.\d+)?$/.test(header)
    ? Number(header) * 1000
    : Date.parse(/ \d{4}$/.test(header) ? `${header} GMT` : header) - nowMs;
  return waitMs > 0 ? Math.min(waitMs, RETRY_AFTER_MS_MAX) : undefined;
}

/** Such as "http://host/path answered 503". Holds no secret and nothing of the reply's body. */
export function describeReply({ url, status, redirected }: HttpReply): string {
  const note = redirected ? ' after a redirect, which credentials do not follow' : '';
  return `${redactUrl(url)} answered ${status}${note}`;
}

export class HttpClient {
  readonly #options: HttpClientOptions;
  readonly #secrets: Secrets;
  readonly #detach: () => void;
  readonly #transports = new Map<string, Transport>();
  readonly #usesProxy: boolean;
  /** Spares each request the making of its URL's origin. */
  #lastDirect: { href: string; transport: Transport } | undefined;

  /** Throws if a secret cannot be read or cannot stand in a header. */
  constructor(options: HttpClientOptions, secrets: Secrets) {
    this.#options = options;
    this.#secrets = secrets;
    this.#usesProxy = options.proxy !== undefined || usesProxyVariables();
    this.#configuredHeaders();
    if (options.tls) secrets.clientTls(options.tls);
    this.#detach = secrets.onChange(() => this.#retireTransports());
  }

  /** Resolves with any status. Rejects, naming no secret, when there is no whole reply in time. */
  async request({ method, url, headers = {}, body, signal }: HttpRequest): Promise<HttpReply> {
    const { compression = 'none' } = this.#options;
    if (body && compression !== 'none') {
      body = await compress(body, compression);
      headers = { ...headers, 'content-encoding': compression };
    }
    let deadlineMs = performance.now() + this.#options.timeoutMs;
    let hop: HttpRequest = {
      method,
      url,
      headers: this.#options.headers ? { ...headers, ...this.#configuredHeaders() } : headers,
      body,
      signal,
    };
    for (let redirects = 0; ; redirects++) {
      const reply = await this.#exchange(hop, redirects > 0, deadlineMs);
      const next = redirects < REDIRECTS_MAX && redirectTarget(method, reply);
      if (!next) return reply;
      // A POST would keep its batch, and its place among the sink's requests, for all of the wait.
      const waitMs = method === 'GET' && retryAfterMs(reply.headers['retry-after']);
      if (waitMs) {
        await sleep(waitMs, undefined, { signal });
        deadlineMs += waitMs;
      }
      const harmless = Object.entries(headers).filter(([name]) => !CREDENTIAL_HEADERS.has(name));
      hop = { ...hop, url: next, headers: Object.fromEntries(harmless) };
    }
  }

  /** What a reply means for the batch that was posted. */
  classify(reply: HttpReply, rejections: readonly number[] = REJECTIONS): SendResult {
    const { status } = reply;
    if (status >= 200 && status < 300) return { outcome: 'delivered' };
    const reason = describeReply(reply);
    if (rejections.includes(status)) {
      return { outcome: 'rejected', reason, detail: this.excerpt(reply), tooLarge: status === 413 };
    }
    const overloaded = status === 408 || status === 429 || status === 504;
    const afterMs = retryAfterMs(reply.headers['retry-after']);
    const sinkFault = status === 429 || reply.headers['retry-after'] !== undefined;
    return { outcome: 'retry', reason, afterMs, overloaded, ...(sinkFault && { sinkFault }) };
  }

  close(): void {
    this.#detach();
    for (const transport of this.#transports.values()) transport.destroy();
    this.#forgetTransports();
  }

  #configuredHeaders(): Headers {
    const headers: Record<string, string[]> = Object.create(null);
    for (const header of this.#options.headers ?? []) {
      const value = header.value ?? this.#secrets.read(header).toString('latin1');
      if (/[^\t -~\x80-\xff]/.test(value)) {
        throw new Error(`the secret for the header ${header.name} holds a line break or a control character`);
      }
      (headers[header.name.toLowerCase()] ??= []).push((header.prefix ?? '') + value);
    }
    const single = Object.entries(headers).map(([name, all]) => [name, all.length > 1 ? all : all[0]]);
    return Object.fromEntries(single);
  }

  /** The start of a reply's body, without any credential that the server may have echoed. */
  excerpt({ body, url }: Pick<HttpReply, 'body' | 'url'>): string {
    const credentials = (this.#options.headers ?? []).map(
      (header) => header.value ?? this.#secrets.read(header).toString(),
    );
    if (url.password) {
      const login = loginOf(url);
      credentials.push(btoa(login), login.slice(login.indexOf(':') + 1), url.password);
    }
    let text = body.toString();
    for (const credential of [...credentials, url.search.slice(1)]) {
      if (credential) text = text.replaceAll(credential, '***');
    }
    return text.slice(0, DETAIL_CHARACTERS_MAX).trim();
  }

  #transport({ method, url, headers }: HttpRequest, redirected: boolean): Transport {
    let isDirect = method === 'POST' && !redirected && !this.#usesProxy;
    for (const name in headers) isDirect &&= !CONNECTION_HEADERS.has(name);
    if (isDirect && url.href === this.#lastDirect?.href) return this.#lastDirect.transport;
    const kind = isDirect ? url.origin : `${url.protocol}${redirected}`;
    let transport = this.#transports.get(kind);
    if (!transport) {
      const tls = url.protocol === 'https:' ? this.#tlsOptions(redirected) : undefined;
      transport = isDirect ? directTransport(url, tls) : generalTransport(this.#options.proxy, tls);
      this.#transports.set(kind, transport);
    }
    if (isDirect) this.#lastDirect = { href: url.href, transport };
    return transport;
  }

  #tlsOptions(redirected: boolean): ConnectionOptions {
    const tls = this.#secrets.clientTls(this.#options.tls ?? {});
    // A client certificate is a credential too.
    const trust = redirected ? { ca: tls.ca } : tls;
    const secureContext = process.getBuiltinModule('node:tls').createSecureContext(trust);
    const servername = redirected ? undefined : tls.servername;
    return { secureContext, ...(servername && { servername }) };
  }

  /** New requests get new connections. Those under way finish, and idle ones time out. */
  #retireTransports(): void {
    if (this.#options.tls) this.#forgetTransports();
  }

  #forgetTransports(): void {
    this.#transports.clear();
    this.#lastDirect = undefined;
  }

  #exchange(hop: HttpRequest, redirected: boolean, deadlineMs: number): Promise<HttpReply> {
    const { method, url, body, signal } = hop;
    const { timeoutMs, replyBytesMax = REPLY_BYTES_MAX } = this.#options;
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const headers: Headers = { 'user-agent': 'weir', ...hop.headers };
      if (url.username || url.password) headers.authorization ??= `Basic ${btoa(loginOf(url))}`;
      const request = { method, url, headers, body, replyBytesMax };
      const outgoing = this.#transport(hop, redirected).send(request, (outcome) => {
        finish();
        if (outcome instanceof Error) return reject(describeFailure(url, outcome));
        const { status, headers, body, truncated } = outcome;
        resolve({ status, headers, body, truncated, url, redirected });
      });
      const finish = (): void => {
        clearTimeout(timer);
        detach();
      };
      const fail = (error: Error): void => {
        finish();
        outgoing.destroy();
        reject(error);
      };
      const timer = setTimeout(
        () => fail(new OverloadError(`${redactUrl(url)} did not answer within ${timeoutMs} ms`)),
        Math.min(Math.max(Math.ceil(deadlineMs - performance.now()), 1), TIMER_MS_MAX),
      );
      const detach = onAbort(signal, () => fail(new Error(`${redactUrl(url)}: the request was cancelled`)));
    });
  }
}

function describeFailure(url: URL, error: NodeJS.ErrnoException): Error {
  const message = `${redactUrl(url)}: ${error.message.trim() || error.code}`;
  // A server that finds a body too large may hang up before its 413 can be read.
  return error.syscall === 'write' && error.code !== 'EPROTO'
    ? new OverloadError(message)
    : new Error(message);
}

/** `user:password`, a character for each byte. */
function loginOf({ username, password }: URL): string {
  return `${username}:${password}`.replace(/%([0-9a-f]{2})/gi, (_, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
}

function redirectTarget(method: string, { status, headers, url }: HttpReply): URL | undefined {
  // The other redirects turn a POST into a GET, whose success would say nothing of the records.
  const followed = method === 'GET' ? [301, 302, 303, 307, 308] : [307, 308];
  const target = followed.includes(status) && headers.location && URL.parse(headers.location, url.href);
  if (!target || !(target.protocol === 'https:' || target.protocol === url.protocol)) return undefined;
  target.username = target.password = '';
  return target;
}
