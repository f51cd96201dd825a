// What of a request's head is stored with its records: the key, headers and query parameters.
import type { HttpSourceSpec } from '../../../crds/connectors/http.ts';
import { matchesGlob } from '../../base/glob.ts';
import { Problem } from '../../codec/problem.ts';
import type { RequestHead } from '../../net/http/route.ts';
import type { Attributes, Header } from '../../record/entry.ts';

/** Credentials, and what describes only the connection. They are kept by their whole name, never by a glob. */
const UNMATCHED_HEADERS = new Set([
  'authorization',
  'cookie',
  'proxy-authorization',
  'x-api-key',
  'x-gitlab-token',
  'connection',
  'content-encoding',
  'content-length',
  'expect',
  'keep-alive',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
]);
/** A glob must not let a sender pose as the query, or as anything else that Weir records. */
const OWN_PREFIX = 'weir-';

export class KeptAttributes {
  readonly #names: ReadonlySet<string>;
  readonly #globs: readonly string[];
  readonly #parameters: readonly string[];

  constructor({ keepHeaders = [], keepQuery = [] }: Pick<HttpSourceSpec, 'keepHeaders' | 'keepQuery'>) {
    const names = keepHeaders.map((name) => name.toLowerCase());
    this.#names = new Set(names);
    this.#globs = names.filter((name) => name.includes('*'));
    this.#parameters = keepQuery;
  }

  of(head: RequestHead): Attributes | undefined {
    const sent = head.headers;
    let key: Buffer | undefined;
    const headers: Header[] = [];
    for (let index = 0; index < sent.length; index += 2) {
      const name = sent[index];
      if (this.#keeps(name)) headers.push([name, Buffer.from(sent[index + 1], 'latin1')]);
      if (name !== 'weir-key' || sent[index + 1] === '') continue;
      if (key) throw new Problem(400, 'the request has more than one Weir-Key');
      key = Buffer.from(sent[index + 1], 'latin1');
    }
    for (const parameter of this.#parameters) {
      const name = `weir-query-${parameter.toLowerCase()}`;
      for (const value of head.query.getAll(parameter)) headers.push([name, Buffer.from(value)]);
    }
    return key || headers.length > 0 ? { key, headers } : undefined;
  }

  #keeps(name: string): boolean {
    if (this.#names.has(name)) return true;
    if (this.#globs.length === 0 || UNMATCHED_HEADERS.has(name) || name.startsWith(OWN_PREFIX)) return false;
    return this.#globs.some((glob) => matchesGlob(glob, name));
  }
}
