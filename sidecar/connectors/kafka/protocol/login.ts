import {
  type SASLCustomAuthenticator,
  type SASLOptions,
  saslOAuthBearer,
  saslPlain,
  saslScramSha,
} from '@platformatic/kafka';
import type { KafkaSaslSpec } from '../../../../crds/connectors/kafka.ts';
import { TIMER_MS_MAX } from '../../../../crds/units.ts';
import type { Secrets } from '../../../base/secrets.ts';
import { OAuthTokens } from './oauth.ts';

const SESSION_MS_MAX = BigInt(TIMER_MS_MAX);

/** Logs connections in with SASL. Secrets are read for each login, so new values apply in place. */
export class Login {
  readonly options: SASLOptions;
  readonly #spec: KafkaSaslSpec;
  readonly #secrets: Secrets;
  readonly #tokens: OAuthTokens | undefined;

  /** Throws if a secret cannot be read. */
  constructor(spec: KafkaSaslSpec, secrets: Secrets) {
    this.#spec = spec;
    this.#secrets = secrets;
    this.#secret();
    this.#tokens = spec.oauth && new OAuthTokens(spec.oauth, secrets);
    this.options = { mechanism: spec.mechanism, authenticate: this.#authenticate };
  }

  close(): void {
    this.#tokens?.close();
  }

  #secret(): string {
    const secret = this.#spec.password ?? this.#spec.token;
    return secret ? this.#secrets.read(secret).toString() : '';
  }

  readonly #authenticate: SASLCustomAuthenticator = (
    mechanism,
    connection,
    api,
    _user,
    _password,
    _token,
    callback,
  ) => {
    const { username = '', extensions = {} } = this.#spec;
    const done: typeof callback = (error, answer) => {
      // The library renews a session on a timer, and one that is set too far ahead fires at once, without end.
      if (answer && answer.sessionLifetimeMs > SESSION_MS_MAX) answer.sessionLifetimeMs = SESSION_MS_MAX;
      callback(error, answer);
    };
    const secret = (): string => this.#secret();
    if (mechanism === 'PLAIN') return saslPlain.authenticate(api, connection, username, secret, done);
    if (mechanism !== 'OAUTHBEARER') {
      const hash = mechanism === 'SCRAM-SHA-256' ? 'SHA-256' : 'SHA-512';
      return saslScramSha.authenticate(
        api,
        connection,
        hash,
        username,
        secret,
        saslScramSha.defaultCrypto,
        done,
      );
    }
    const token = async (): Promise<string> => (await this.#tokens?.get()) ?? secret();
    saslOAuthBearer.authenticate(api, connection, token, extensions, (error, answer) => {
      // A broker refuses a token with no error code, but with a challenge that says why.
      const refusal = answer?.authBytes.length
        ? new Error(`the token was refused: ${statusOf(answer.authBytes)}`)
        : error;
      if (refusal) this.#tokens?.forget();
      done(refusal, answer);
    });
  };
}

function statusOf(challenge: Buffer): string {
  return /"status"\s*:\s*"(\w{1,64})"/.exec(challenge.toString())?.[1] ?? 'no reason given';
}
