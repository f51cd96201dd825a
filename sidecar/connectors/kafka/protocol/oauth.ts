// Gets tokens for SASL OAUTHBEARER by OAuth's client credentials grant (RFC 6749, section 4.4).
import type { KafkaOAuthSpec } from '../../../../crds/connectors/kafka.ts';
import type { Secrets } from '../../../base/secrets.ts';
import { describeReply, HttpClient, redactUrl } from '../../../net/http/client.ts';

/** Within the time that a connection has for its login. */
const TIMEOUT_MS = 8000;
const UNSTATED_LIFETIME_SECONDS = 60;
/** A session is renewed after 80% of what its token has left, and must then find a newer token. */
const LIFETIME_SHARE = 0.5;

export class OAuthTokens {
  readonly #spec: KafkaOAuthSpec;
  readonly #secrets: Secrets;
  readonly #client: HttpClient;
  readonly #closed = new AbortController();
  #token: Promise<string> | undefined;
  #renewAtMs = 0;

  /** Throws if a secret cannot be read. */
  constructor(spec: KafkaOAuthSpec, secrets: Secrets) {
    secrets.read(spec.clientSecret);
    this.#spec = spec;
    this.#secrets = secrets;
    this.#client = new HttpClient({ tls: spec.tls, timeoutMs: TIMEOUT_MS }, secrets);
  }

  /** All connections share one token, and one request for it. */
  get(): Promise<string> {
    if (this.#token && performance.now() < this.#renewAtMs) return this.#token;
    this.#renewAtMs = Infinity;
    this.#token = this.#request().catch((error: Error) => {
      this.forget();
      throw new Error(`cannot get an OAuth token: ${error.message}`);
    });
    return this.#token;
  }

  /** For a token that a broker has refused. */
  forget(): void {
    this.#token = undefined;
  }

  close(): void {
    this.#closed.abort();
    this.#client.close();
  }

  async #request(): Promise<string> {
    const { tokenUrl, clientId, clientSecret, scope, audience } = this.#spec;
    const login = [clientId, this.#secrets.read(clientSecret).toString()].map(encodeURIComponent).join(':');
    const form = new URLSearchParams({
      grant_type: 'client_credentials',
      ...(scope && { scope }),
      ...(audience && { audience }),
    });
    const askedAtMs = performance.now();
    const reply = await this.#client.request({
      method: 'POST',
      url: new URL(tokenUrl),
      headers: {
        accept: 'application/json',
        authorization: `Basic ${btoa(login)}`,
        'content-type': 'application/x-www-form-urlencoded',
      },
      body: Buffer.from(form.toString()),
      signal: this.#closed.signal,
    });
    const { access_token: token, expires_in: seconds, error } = fieldsOf(reply.body);
    if (reply.status !== 200) {
      // Only the standard's code, such as invalid_client: the rest may quote the request.
      const code = typeof error === 'string' && /^[a-z]+(_[a-z]+){1,3}$/.test(error) ? ` (${error})` : '';
      throw new Error(describeReply(reply) + code);
    }
    if (typeof token !== 'string' || !token)
      throw new Error(`the reply of ${redactUrl(tokenUrl)} has no access_token`);
    this.#renewAtMs = askedAtMs + (Number(seconds) || UNSTATED_LIFETIME_SECONDS) * 1000 * LIFETIME_SHARE;
    return token;
  }
}

function fieldsOf(body: Buffer): Record<string, unknown> {
  try {
    return { ...JSON.parse(body.toString()) };
  } catch {
    return {};
  }
}
