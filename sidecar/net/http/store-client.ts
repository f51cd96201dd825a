// The HTTP client of a sink whose store takes a Basic login.
import type { HttpStoreSpec } from '../../../crds/connectors/store-fields.ts';
import { toMilliseconds } from '../../../crds/units.ts';
import type { Secrets } from '../../base/secrets.ts';
import { HttpClient, type HttpReply } from './client.ts';

export interface StoreRequest {
  /** Below the path of the sink's `url`. */
  path?: string;
  parameters?: Record<string, string>;
  /** With a body it is a POST. */
  body?: Buffer;
  contentType?: string;
  signal: AbortSignal;
}

export class StoreClient {
  readonly http: HttpClient;
  readonly #spec: HttpStoreSpec;
  readonly #secrets: Secrets;

  /** Throws if a secret cannot be read. */
  constructor(spec: HttpStoreSpec, secrets: Secrets, replyBytesMax: number) {
    const { headers, tls, proxy, compression, timeout, password } = spec;
    if (password) secrets.read(password);
    this.#spec = spec;
    this.#secrets = secrets;
    this.http = new HttpClient(
      { headers, tls, proxy, compression, timeoutMs: toMilliseconds(timeout), replyBytesMax },
      secrets,
    );
  }

  /** As `HttpClient.request`. */
  async request({ path, parameters = {}, body, contentType, signal }: StoreRequest): Promise<HttpReply> {
    const { username, password } = this.#spec;
    const url = new URL(this.#spec.url);
    if (path) url.pathname = url.pathname.replace(/\/?$/, '/') + path;
    for (const [name, value] of Object.entries(parameters)) url.searchParams.set(name, value);
    if (username) url.username = encodeURIComponent(username);
    if (password) url.password = encodeURIComponent(this.#secrets.read(password).toString());
    if (!body) return this.http.request({ method: 'GET', url, signal });
    const headers = { 'content-type': contentType ?? 'text/plain' };
    return this.http.request({ method: 'POST', url, headers, body, signal });
  }
}
