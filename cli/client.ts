// How the commands call a running Weir.
import { readFileSync } from 'node:fs';
import { type IncomingMessage, type OutgoingHttpHeaders, request } from 'node:http';
import { decodeText } from '../crds/read/text.ts';
import { redactUrl } from '../sidecar/net/http/client.ts';
import { cannotRead, describeError } from './errors.ts';

const REPLY_BYTES_MAX = 32 * 2 ** 20;

export interface Call {
  method?: 'GET' | 'POST';
  headers?: OutgoingHttpHeaders;
  body?: Buffer;
  token?: string | undefined;
  /** Gives up after this long with nothing heard. 0 waits for ever. */
  silenceMsMax: number;
}

export interface TokenOptions {
  token?: string;
  tokenFile?: string;
}

/** No answer, or only part of one. */
export class Unreachable extends Error {
  /** Whether the request may have been acted on. */
  readonly wasConnected: boolean;

  constructor(url: URL, cause: unknown, wasConnected: boolean) {
    const hint = (cause as NodeJS.ErrnoException).code === 'ECONNREFUSED' ? ' Is Weir running there?' : '';
    super(`no answer from ${url.origin}: ${describeError(cause)}.${hint}`);
    this.wasConnected = wasConnected;
  }
}

export function readToken({ token, tokenFile }: TokenOptions): string | undefined {
  let text = token;
  try {
    if (tokenFile !== undefined) text = decodeText(readFileSync(tokenFile));
  } catch (error) {
    throw cannotRead(tokenFile ?? '', error);
  }
  text = text?.trim();
  if (text && /\p{Cc}/u.test(text)) throw new Error('the token holds a line break or a control character');
  return text || undefined;
}

/** `path` goes under any prefix that `base` has. */
export function urlOf(base: string, path: string): URL {
  const url = new URL(base);
  url.pathname = url.pathname.replace(/\/+$/, '') + path;
  return url;
}

export async function call(url: URL, options: Call): Promise<IncomingMessage> {
  const { method = 'GET', body, token, silenceMsMax } = options;
  const headers = { ...options.headers };
  if (token) headers.authorization = `Bearer ${Buffer.from(token).toString('latin1')}`;
  const isSecure = url.protocol === 'https:';
  const send = isSecure ? (await import('node:https')).request : request;
  return new Promise((resolve, reject) => {
    const outgoing = send(url, { method, headers }, resolve);
    let wasConnected = false;
    outgoing.on('socket', (socket) => {
      if (outgoing.reusedSocket) wasConnected = true;
      else socket.once(isSecure ? 'secureConnect' : 'connect', () => (wasConnected = true));
    });
    outgoing.setTimeout(silenceMsMax, () =>
      outgoing.destroy(new Error(`silent for ${silenceMsMax / 1000} s`)),
    );
    outgoing.on('error', (error) => reject(new Unreachable(url, error, wasConnected)));
    outgoing.end(body);
  });
}

/** Undefined where the body is not a JSON object. */
export async function readJson(
  url: URL,
  reply: IncomingMessage,
): Promise<Record<string, unknown> | undefined> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    for await (const chunk of reply as AsyncIterable<Buffer>) {
      bytes += chunk.length;
      if (bytes > REPLY_BYTES_MAX) return undefined;
      chunks.push(chunk);
    }
  } catch (error) {
    throw new Unreachable(url, error, true);
  }
  try {
    const value: unknown = JSON.parse(Buffer.concat(chunks).toString());
    return typeof value === 'object' && value ? (value as Record<string, unknown>) : undefined;
  } catch {
    return undefined;
  }
}

/** Whether a later try may get another answer. */
export const isRefusal = (status: number): boolean => [408, 429, 502, 503, 504].includes(status);

/** Such as "http://host/path answered 401: the bearer token is not known". */
export function describeAnswer(
  url: URL,
  reply: IncomingMessage,
  body: Record<string, unknown> | undefined,
): string {
  const detail = body?.detail ?? body?.title;
  return `${redactUrl(url)} answered ${reply.statusCode}: ${typeof detail === 'string' ? detail : reply.statusMessage}`;
}

/** What to do about an answer of a source that a retry will not change. */
export function sourceAdvice(status: number | undefined): string {
  if (status === 401 || status === 403) return '. Give a token with --token-file or $WEIR_TOKEN.';
  return status === 404 ? '. Is --url the address of an http source?' : '';
}
