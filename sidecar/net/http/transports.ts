// The two ways in which the client sends one request: node:http for any, and a pool of its own for a POST
// that needs nothing special.
import type { Agent, IncomingHttpHeaders } from 'node:http';
import type { ConnectionOptions } from 'node:tls';
import { withoutBrackets } from '../../base/address.ts';
import { NO_BYTES } from '../../base/bytes.ts';
import { createAgent } from './agent.ts';
import { PostPool } from './direct/pool.ts';

// An import would also load Node's WebSocket client, and 10 MiB with it.
const http = process.getBuiltinModule('node:http');

/** These change how a request is framed, or which certificate is expected. */
export const CONNECTION_HEADERS = new Set([
  'connection',
  'content-length',
  'expect',
  'host',
  'transfer-encoding',
  'upgrade',
]);
const HEADER_NAME = /^[!#$%&'*+.^_`|~0-9A-Za-z-]+$/;
const NOT_IN_VALUE = /[^\t -~\x80-\xff]/;

export type Headers = Record<string, string | string[]>;

export interface Outgoing {
  method: 'GET' | 'POST';
  url: URL;
  /** Lower-case names, without the body's length. */
  headers: Headers;
  body: Buffer | undefined;
  replyBytesMax: number;
}

export interface Incoming {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
  readonly truncated: boolean;
}

export interface Transport {
  /**
   * Calls back later, with the reply or an error, unless the result is destroyed first. After the first
   * call the body is no longer read. Throws for a header that cannot be sent.
   */
  send(request: Outgoing, onOutcome: (outcome: Incoming | Error) => void): { destroy(): void };
  /** Closes every connection. */
  destroy(): void;
}

function portOf(url: URL): number {
  return Number(url.port) || (url.protocol === 'https:' ? 443 : 80);
}

export function generalTransport(proxy: string | undefined, tls: ConnectionOptions | undefined): Transport {
  const agent = createAgent(proxy, tls);
  return { send: (request, onOutcome) => sendBy(agent, request, onOutcome), destroy: () => agent.destroy() };
}

function sendBy(
  agent: Agent,
  request: Outgoing,
  onOutcome: (outcome: Incoming | Error) => void,
): { destroy(): void } {
  const { method, url, body, replyBytesMax } = request;
  const outgoing = http.request({
    agent,
    protocol: url.protocol,
    hostname: withoutBrackets(url.hostname),
    port: portOf(url),
    path: url.pathname + url.search,
    method,
    headers: { ...request.headers, ...(body && { 'content-length': body.length }) },
  });
  const onError = (error: Error): void => {
    outgoing.destroy();
    onOutcome(error);
  };
  outgoing.on('error', onError).on('response', (incoming) => {
    const chunks: Buffer[] = [];
    let bytes = 0;
    const answer = (truncated: boolean): void => {
      // A server may answer before it has read the body, whose buffer is about to be reused.
      if (truncated || !outgoing.writableFinished) outgoing.destroy();
      const { statusCode: status = 0, headers } = incoming;
      onOutcome({ status, headers, body: Buffer.concat(chunks, Math.min(bytes, replyBytesMax)), truncated });
    };
    incoming.on('error', onError).on('end', () => answer(false));
    incoming.on('data', (chunk: Buffer) => {
      chunks.push(chunk);
      bytes += chunk.length;
      if (bytes > replyBytesMax) answer(true);
    });
  });
  return outgoing.end(body);
}

/** For a POST to the origin of `url`, with none of `CONNECTION_HEADERS`. */
export function directTransport(url: URL, tls: ConnectionOptions | undefined): Transport {
  const pool = new PostPool(withoutBrackets(url.hostname), portOf(url), tls);
  const fixedLines = ` HTTP/1.1\r\nHost: ${url.host}\r\nConnection: keep-alive\r\n`;
  // Most of a sink's headers are the same in each request, and so are checked only once.
  const lastLines: { name: string; value: string; line: string }[] = [];
  return {
    send({ url: { pathname, search }, headers, body = NO_BYTES, replyBytesMax }, onOutcome) {
      let head = `POST ${pathname}${search}${fixedLines}`;
      let index = 0;
      for (const name in headers) {
        const value = headers[name];
        if (typeof value === 'string') {
          const last = lastLines.at(index);
          if (last?.name !== name || last.value !== value)
            lastLines[index] = { name, value, line: headerLine(name, value) };
          head += lastLines[index++].line;
        } else if (name === 'cookie') head += headerLine(name, value.join('; '));
        else for (const each of value) head += headerLine(name, each);
      }
      return pool.post(`${head}content-length: ${body.length}\r\n\r\n`, body, replyBytesMax, onOutcome);
    },
    destroy: () => pool.destroy(),
  };
}

function headerLine(name: string, value: string): string {
  if (HEADER_NAME.test(name) && !NOT_IN_VALUE.test(value)) return `${name}: ${value}\r\n`;
  throw new TypeError(`the header ${JSON.stringify(name)} holds a character that cannot be sent`);
}
