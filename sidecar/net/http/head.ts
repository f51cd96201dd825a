import type { RequestHead } from './route.ts';

/** Only the characters are checked, since some clients leave the brackets off an IPv6 address. */
export const HOST_VALUE = /^[\w.~!$&'()*+,;=%:[\]-]*$/;

export class Head implements RequestHead {
  readonly method: string;
  readonly target: string;
  readonly path: string;
  readonly headers: readonly string[];
  #query: URLSearchParams | undefined;

  constructor(method: string, target: string, headers: readonly string[]) {
    const queryStart = target.indexOf('?');
    this.method = method;
    this.target = target;
    this.path = queryStart < 0 ? target : target.slice(0, queryStart);
    this.headers = headers;
  }

  get query(): URLSearchParams {
    this.#query ??= new URLSearchParams(this.target.slice(this.path.length));
    return this.#query;
  }

  header(name: string): string | undefined {
    let value: string | undefined;
    for (let index = 0; index < this.headers.length; index += 2) {
      if (this.headers[index] !== name) continue;
      value = value === undefined ? this.headers[index + 1] : `${value}, ${this.headers[index + 1]}`;
    }
    return value;
  }
}
