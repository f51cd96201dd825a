// Asks the API for the page at a checkpoint.
import type { PollSourceSpec } from '../../../crds/connectors/poll.ts';
import { toMilliseconds } from '../../../crds/units.ts';
import type { Secrets } from '../../base/secrets.ts';
import { describeReply, HttpClient, type HttpReply } from '../../net/http/client.ts';
import type { Checkpoint, Validators } from './checkpoint.ts';

export class Api {
  readonly #spec: PollSourceSpec;
  readonly #url: URL;
  readonly #client: HttpClient;
  /** For a next URL at another origin: no headers, no login and no client certificate. */
  readonly #anonymousClient: HttpClient;

  /** Throws if a secret cannot be read. */
  constructor(spec: PollSourceSpec, secrets: Secrets, replyBytesMax: number) {
    const { headers, tls, proxy, timeout } = spec;
    const options = { proxy, timeoutMs: toMilliseconds(timeout), replyBytesMax };
    this.#spec = spec;
    this.#url = new URL(spec.url);
    this.#client = new HttpClient({ ...options, headers, tls }, secrets);
    this.#anonymousClient = new HttpClient({ ...options, tls: tls?.ca && { ca: tls.ca } }, secrets);
  }

  get({ cursor, validators }: Checkpoint, signal: AbortSignal): Promise<HttpReply> {
    const url = this.#urlAt(cursor);
    const headers = {
      accept: this.#spec.format === 'ndjson' ? 'application/x-ndjson, application/json' : 'application/json',
      ...(validators?.etag && { 'if-none-match': validators.etag }),
      ...(validators?.lastModified && { 'if-modified-since': validators.lastModified }),
    };
    const client = url.origin === this.#url.origin ? this.#client : this.#anonymousClient;
    return client.request({ method: 'GET', url, headers, signal });
  }

  describeFailure(reply: HttpReply): string {
    const isElsewhere = !reply.redirected && reply.url.origin !== this.#url.origin;
    return describeReply(reply) + (isElsewhere ? `; credentials go only to ${this.#url.origin}` : '');
  }

  close(): void {
    this.#client.close();
    this.#anonymousClient.close();
  }

  #urlAt(cursor: string | undefined): URL {
    if (cursor === undefined || !this.#spec.cursor) return this.#url;
    const { param } = this.#spec.cursor;
    if (param === undefined) {
      const next = new URL(cursor);
      if (next.origin !== this.#url.origin) return next;
      return Object.assign(next, { username: this.#url.username, password: this.#url.password });
    }
    // The rest of the query keeps its own spelling, which a signature may depend on.
    const url = new URL(this.#url);
    const others = url.search
      .slice(1)
      .split('&')
      .filter((pair) => pair && !new URLSearchParams(pair).has(param));
    url.search = [...others, `${encodeURIComponent(param)}=${encodeURIComponent(cursor)}`].join('&');
    return url;
  }
}

/** Absolute, and without the login that `base` may have. */
export function resolveNextUrl(text: string, base: URL): string {
  const url = URL.parse(text, base.href);
  if (!url || !/^https?:$/.test(url.protocol)) throw new Error('the next URL is no http or https URL');
  return Object.assign(url, { username: '', password: '', hash: '' }).href;
}

/** A date counts whole seconds, so one from the second of the reply itself would hide a change within it. */
export function validatorsOf({ headers }: HttpReply): Validators {
  const { etag, 'last-modified': lastModified, date } = headers;
  const isSettled = Date.parse(lastModified ?? '') <= (Date.parse(date ?? '') || Date.now()) - 1000;
  return { etag, lastModified: isSettled ? lastModified : undefined };
}
