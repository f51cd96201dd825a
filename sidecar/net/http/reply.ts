import { NO_BYTES } from '../../base/bytes.ts';
import type { Problem } from '../../codec/problem.ts';

// Importing node:http as a module would also load its fetch client.
const { STATUS_CODES, validateHeaderValue } = process.getBuiltinModule('node:http');

/** Names in lower case. The lanes add `content-length`, `date`, `connection` and the shared headers. */
export type ReplyHeaders = Readonly<Record<string, string>>;

export interface ReplyOptions {
  /** A header whose value is given with each use, such as an offset. The value must be plain ASCII. */
  varyingHeader?: string;
  /** Called once when the lane no longer needs the body, for a reply that is used once. */
  release?: () => void;
  /** For HEAD, when the body that GET would have is not made. A length of 0 would be untrue. */
  headOnly?: boolean;
}

/** A whole response. It is encoded once, so keep one that is sent often. HEAD gets it without the body. */
export class Reply {
  readonly status: number;
  readonly headers: ReplyHeaders;
  readonly body: Buffer;
  readonly varyingHeader: string | undefined;
  readonly release: (() => void) | undefined;
  #head: Buffer | undefined;

  /** Throws for a header value that could break its line. */
  constructor(
    status: number,
    headers: ReplyHeaders = {},
    body: Buffer | string = NO_BYTES,
    options?: ReplyOptions,
  ) {
    for (const name in headers) validateHeaderValue(name, headers[name]);
    this.status = status;
    this.body = typeof body === 'string' ? Buffer.from(body) : body;
    this.headers =
      status === 204 || status === 304 || options?.headOnly
        ? headers
        : { ...headers, 'content-length': `${this.body.length}` };
    this.varyingHeader = options?.varyingHeader;
    this.release = options?.release;
  }

  /** The status line and headers, then the name of the varying header if there is one. */
  get head(): Buffer {
    this.#head ??= Buffer.from(
      headText(this.status, this.headers) + (this.varyingHeader ? `${this.varyingHeader}: ` : ''),
      'latin1',
    );
    return this.#head;
  }
}

/** A status line and header lines, without the blank line that ends a head. */
export function headText(status: number, headers: ReplyHeaders): string {
  return `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${headerLines(headers)}`;
}

export function headerLines(headers: ReplyHeaders): string {
  let text = '';
  for (const name in headers) text += `${name}: ${headers[name]}\r\n`;
  return text;
}

export function dateLine(): string {
  return `date: ${new Date().toUTCString()}\r\n`;
}

/** A whole last response, for a client with no request that could be answered. Only a 5xx may be kept: it has no date. */
export function farewell(problem: Problem): Buffer {
  const { head, body } = problemReply(problem);
  return Buffer.concat([
    head,
    Buffer.from(`${problem.status < 500 ? dateLine() : ''}connection: close\r\n\r\n`),
    body,
  ]);
}

/** RFC 9457. */
export function problemReply({ status, message, line, headers }: Problem): Reply {
  const body = JSON.stringify({ title: STATUS_CODES[status], status, detail: message, line });
  return new Reply(status, { 'content-type': 'application/problem+json', ...headers }, `${body}\n`);
}
