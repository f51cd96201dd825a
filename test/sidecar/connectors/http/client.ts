// An HTTP client that sends exactly the bytes that it is given.
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { until } from '../../../support/wait.ts';
import { defer, type Scope } from '../../../support/weir.ts';

export interface Answer {
  status: number;
  headers: Record<string, string>;
  body: string;
}

export function head(line: string, headers: Record<string, string | number> = {}) {
  const lines = Object.entries({ Host: 'weir', ...headers }).map(([name, value]) => `${name}: ${value}\r\n`);
  return `${line} HTTP/1.1\r\n${lines.join('')}\r\n`;
}

export function post(target: string, body: string | Buffer, headers: Record<string, string | number> = {}) {
  const bytes = Buffer.from(body);
  const all = { 'Content-Type': 'application/json', 'Content-Length': bytes.length, ...headers };
  return Buffer.concat([Buffer.from(head(`POST ${target}`, all), 'latin1'), bytes]);
}

export class Client {
  readonly socket: Socket;
  /** What has come and is not yet part of an answer, as Latin-1. */
  text = '';
  ended = false;
  error: Error | undefined;
  #changed = () => {};
  /** Searching a growing string again and again would copy it each time. */
  #neededLength = 0;

  constructor(socket: Socket) {
    this.socket = socket;
    const end = (error?: unknown) => {
      if (error instanceof Error) this.error = error;
      this.ended = true;
      this.#changed();
    };
    socket.on('end', end).on('error', end).on('close', end);
    socket.on('data', (bytes: Buffer) => {
      this.text += bytes.toString('latin1');
      this.#changed();
    });
  }

  send(bytes: string | Buffer) {
    this.socket.write(typeof bytes === 'string' ? Buffer.from(bytes, 'latin1') : bytes);
    return this;
  }

  /** The next answer, or undefined if the connection ends first. */
  async next(): Promise<Answer | undefined> {
    for (;;) {
      const answer = this.#take();
      if (answer || this.ended) return answer;
      await new Promise<void>((resolve) => (this.#changed = resolve));
    }
  }

  async answer() {
    const answer = await this.next();
    if (!answer) throw new Error(`the connection ended with no answer: ${this.text}`, { cause: this.error });
    return answer;
  }

  ask(bytes: string | Buffer) {
    return this.send(bytes).answer();
  }

  /** Every answer until the connection ends. */
  async rest() {
    const answers: Answer[] = [];
    for (let answer = await this.next(); answer; answer = await this.next()) answers.push(answer);
    return answers;
  }

  closed() {
    return until('the server closes the connection', () => this.ended);
  }

  #take(): Answer | undefined {
    if (this.text.length < this.#neededLength) return undefined;
    const headEnd = this.text.indexOf('\r\n\r\n');
    if (headEnd < 0) return undefined;
    const [line, ...lines] = this.text.slice(0, headEnd).split('\r\n');
    const headers = Object.fromEntries(
      lines.map((each) => [
        each.slice(0, each.indexOf(':')).toLowerCase(),
        each.slice(each.indexOf(':') + 2),
      ]),
    );
    const end = headEnd + 4 + Number(headers['content-length'] ?? 0);
    this.#neededLength = end;
    if (this.text.length < end) return undefined;
    this.#neededLength = 0;
    const body = Buffer.from(this.text.slice(headEnd + 4, end), 'latin1').toString();
    this.text = this.text.slice(end);
    return { status: Number(line.split(' ')[1]), headers, body };
  }
}

export async function openClient(scope: Scope, port: number, localAddress = '127.0.0.1', ca?: string) {
  const options = { port, host: '127.0.0.1', localAddress, allowHalfOpen: true };
  const socket = (ca ? connectTls({ ...options, ca }) : connect(options)).setNoDelay();
  defer(scope, () => socket.destroy());
  await once(socket, ca ? 'secureConnect' : 'connect');
  return new Client(socket);
}
