import { hash, randomBytes, timingSafeEqual } from 'node:crypto';
import type { TokenSpec } from '../../../crds/source.ts';
import type { Secrets } from '../../base/secrets.ts';
import { Grant } from './grant.ts';

export type Scope = TokenSpec['scopes'][number];

/** `unauthorized`: no token, or an unknown one (401). `forbidden`: a known one without the scope (403). */
export type Verdict =
  | { readonly denied: undefined; readonly tokenName: string | undefined; readonly grant?: Grant | undefined }
  | { readonly denied: 'unauthorized' | 'forbidden'; readonly message: string };

const OPEN: Verdict = { denied: undefined, tokenName: undefined };
const MISSING: Verdict = { denied: 'unauthorized', message: 'this source needs a bearer token' };
const UNKNOWN: Verdict = { denied: 'unauthorized', message: 'the bearer token is not known' };

/** A source's bearer tokens, which follow their secrets' values. */
export class Tokens {
  /** Grows when a value may have changed: a verdict that was kept is then void. */
  version = 0;
  readonly #specs: readonly TokenSpec[];
  readonly #detach: () => void;
  #digests: Buffer[] = [];
  /** For each token that may read. */
  #grants: (Grant | undefined)[] = [];

  /** Throws if a secret cannot be read. Without `specs`, everyone is let in. */
  constructor(
    specs: readonly TokenSpec[] | undefined,
    secrets: Pick<Secrets, 'read' | 'isRemoved' | 'onChange'>,
  ) {
    this.#specs = specs ?? [];
    // A removed token keeps its place, with a value that nobody has.
    const valueOf = (spec: TokenSpec): Buffer =>
      secrets.isRemoved(spec) ? randomBytes(32) : secrets.read(spec);
    const load = (): void => this.#load(this.#specs.map((spec) => digestOf(valueOf(spec))));
    load();
    this.#detach = secrets.onChange(load);
  }

  /** Digests are compared, and all of them, so the time tells nothing of a value, its length or its place. */
  check(token: Buffer | undefined, scope: Scope): Verdict {
    if (this.#specs.length === 0) return OPEN;
    if (!token) return MISSING;
    const digest = digestOf(token);
    const matches = this.#specs.filter((_, index) => timingSafeEqual(digest, this.#digests[index]));
    if (matches.length === 0) return UNKNOWN;
    const match = matches.find((spec) => spec.scopes.includes(scope));
    if (match)
      return { denied: undefined, tokenName: match.name, grant: this.#grants[this.#specs.indexOf(match)] };
    return { denied: 'forbidden', message: `the token "${matches[0].name}" lacks the ${scope} scope` };
  }

  close(): void {
    this.#detach();
  }

  /** A grant goes with the value, which a rotation may move from one token to another. */
  #load(digests: Buffer[]): void {
    const before = new Map<string, Grant>();
    for (const [index, grant] of this.#grants.entries()) {
      if (grant) before.set(this.#digests[index].toString('hex'), grant);
    }
    const after = new Map<string, Grant>();
    this.#grants = this.#specs.map(({ scopes }, index) => {
      if (!scopes.includes('read')) return undefined;
      const key = digests[index].toString('hex');
      after.set(key, after.get(key) ?? before.get(key) ?? new Grant());
      return after.get(key);
    });
    this.#digests = digests;
    this.version++;
    for (const [key, grant] of before) if (!after.has(key)) grant.revoke();
  }
}

/** The bearer token or Basic password in an Authorization value, which HTTP and gRPC both give as Latin-1. */
export function tokenIn(authorization: string | undefined): Buffer | undefined {
  const [, scheme, value] = /^(bearer|basic) +(.+)$/is.exec(authorization ?? '') ?? [];
  if (!value) return undefined;
  if (scheme.toLowerCase() === 'bearer') return Buffer.from(value, 'latin1');
  const login = Buffer.from(value, 'base64');
  const colon = login.indexOf(':');
  return colon >= 0 && colon < login.length - 1 ? login.subarray(colon + 1) : undefined;
}

function digestOf(value: Buffer): Buffer {
  return hash('sha256', value, 'buffer');
}
