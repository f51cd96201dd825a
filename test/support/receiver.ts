// A real local HTTP server that collects what a sink posts, and can be told to fail.
import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from 'node:http';
import { createServer as createTlsServer, type ServerOptions } from 'node:https';
import type { AddressInfo } from 'node:net';
import { until } from './wait.ts';
import { defer, type Scope } from './weir.ts';

export interface Received {
  method: string;
  path: string;
  headers: IncomingHttpHeaders;
  /** Names and values in turn, as they were sent. */
  rawHeaders: string[];
  body: Buffer;
  /** The body's lines for NDJSON, its elements for a JSON array, or else the whole of it. */
  records: string[];
  atMs: number;
  /** What it was answered; 0 until then. */
  status: number;
}

/** `reset` breaks the connection, and `hang` never answers. */
export type Answer =
  number | { status: number; headers?: Record<string, string>; body?: string | Buffer } | 'reset' | 'hang';

function recordsOf(headers: IncomingHttpHeaders, body: Buffer): string[] {
  const text = body.toString();
  if (headers['content-type'] === 'application/x-ndjson') return text.split('\n').slice(0, -1);
  if (headers['idempotency-key'] || !text.startsWith('[')) return [text];
  return JSON.parse(text).map((element: unknown) => JSON.stringify(element));
}

export class Receiver {
  /** Every request, refused ones too. */
  readonly requests: Received[] = [];
  /** The records of the requests that got a 2xx, in the order of the answers. */
  readonly records: string[] = [];
  /** Replace it to fail, delay or judge requests. */
  answer: (request: Received) => Answer | Promise<Answer> = () => 200;
  concurrentMax = 0;
  port = 0;
  #concurrent = 0;
  readonly #server;
  readonly #scheme;

  constructor(tls?: ServerOptions) {
    const serve = (request: IncomingMessage, response: ServerResponse) => {
      const chunks: Buffer[] = [];
      request.on('data', (chunk) => chunks.push(chunk));
      request.on('end', () => void this.#serve(request, Buffer.concat(chunks), response));
    };
    this.#server = tls ? createTlsServer(tls, serve) : createServer(serve);
    this.#scheme = tls ? 'https' : 'http';
  }

  get url() {
    return `${this.#scheme}://127.0.0.1:${this.port}/events`;
  }

  /** Listens, on the same port as before if it has been stopped. */
  async start(port = this.port) {
    await once(this.#server.listen(port, '127.0.0.1'), 'listening');
    this.port = (this.#server.address() as AddressInfo).port;
    return this;
  }

  /** Connections are refused until `start`. */
  async stop() {
    if (!this.#server.listening) return;
    const closed = once(this.#server.close(), 'close');
    this.#server.closeAllConnections();
    await closed;
  }

  /** Waits until it has taken at least `count` records. */
  async received(count: number, timeoutMs?: number) {
    await until(`the receiver has ${count} records`, () => this.records.length >= count, timeoutMs);
    return this.records;
  }

  async #serve(request: IncomingMessage, body: Buffer, response: ServerResponse) {
    const { method = '', url: path = '', headers, rawHeaders } = request;
    const records = recordsOf(headers, body);
    const received = { method, path, headers, rawHeaders, body, records, atMs: Date.now(), status: 0 };
    this.requests.push(received);
    this.concurrentMax = Math.max(this.concurrentMax, ++this.#concurrent);
    const answer = await this.answer(received);
    this.#concurrent--;
    if (answer === 'hang') return;
    if (answer === 'reset') return void request.socket.resetAndDestroy();
    const reply = typeof answer === 'number' ? { status: answer } : answer;
    received.status = reply.status;
    if (reply.status < 300) for (const record of records) this.records.push(record);
    response.writeHead(reply.status, reply.headers).end(reply.body);
  }
}

/** For a receiver that will be stopped and started, pass a `port` from `freePort`. */
export function startReceiver(scope: Scope, options: { port?: number; tls?: ServerOptions } = {}) {
  const receiver = new Receiver(options.tls);
  defer(scope, () => receiver.stop());
  return receiver.start(options.port);
}
