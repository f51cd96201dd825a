import pg from 'pg';
import type { PostgresSinkSpec } from '../../../crds/connectors/postgres.ts';
import { TIMER_MS_MAX, toMilliseconds } from '../../../crds/units.ts';
import { withoutBrackets } from '../../base/address.ts';
import type { Secrets } from '../../base/secrets.ts';

const CONNECT_MS_MAX = 10_000;
/** An idle connection is closed, since a firewall may drop it without a word. */
const IDLE_MS_MAX = 60_000;

/** One connection, made when it is needed. It keeps no state between transactions, as PgBouncer requires. */
export class Connection {
  /** Such as "postgres://db:5432/app". */
  readonly address: string;
  readonly timeoutMs: number;
  readonly #spec: PostgresSinkSpec;
  readonly #secrets: Secrets;
  #client: pg.Client | undefined;
  #idleTimer: NodeJS.Timeout | undefined;

  /** Throws if a secret cannot be read. */
  constructor(spec: PostgresSinkSpec, secrets: Secrets) {
    const { host, pathname } = new URL(spec.url);
    this.address = `postgres://${host}${pathname}`;
    this.timeoutMs = Math.min(Math.max(Math.ceil(toMilliseconds(spec.timeout)), 1), TIMER_MS_MAX);
    this.#spec = spec;
    this.#secrets = secrets;
    this.#options();
  }

  /** A throw, the time limit or `signal` ends the connection, and with it any open transaction. */
  async use<Result>(signal: AbortSignal, action: (client: pg.Client) => Promise<Result>): Promise<Result> {
    signal.throwIfAborted();
    clearTimeout(this.#idleTimer);
    const isNew = !this.#client;
    const client = (this.#client ??= this.#newClient());
    let timedOut = false;
    const cut = (): void => this.#cut(client);
    const timer = setTimeout(() => {
      timedOut = true;
      cut();
    }, this.timeoutMs);
    signal.addEventListener('abort', cut);
    try {
      if (isNew) await client.connect();
      const result = await action(client);
      this.#idleTimer = setTimeout(() => this.close(), IDLE_MS_MAX).unref();
      return result;
    } catch (error) {
      cut();
      const cause = timedOut ? `no answer within ${this.timeoutMs} ms` : describeError(error);
      throw new Error(`${this.address}: ${cause}`, { cause: error });
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', cut);
    }
  }

  close(): void {
    clearTimeout(this.#idleTimer);
    this.#client?.end().catch(() => {});
    this.#client = undefined;
  }

  #newClient(): pg.Client {
    const client = new pg.Client(this.#options());
    // The query under way, if there is one, gets the same error.
    return client.on('error', () => this.#cut(client));
  }

  #cut(client: pg.Client): void {
    if (this.#client === client) this.#client = undefined;
    client.connection.stream.destroy();
  }

  /** Each is given, since the library would take the rest from PG* variables and ~/.pgpass. */
  #options(): pg.ClientConfig {
    const { password, tls } = this.#spec;
    const url = new URL(this.#spec.url);
    const user = decodeURIComponent(url.username) || 'postgres';
    const login = password ? this.#secrets.read(password).toString() : decodeURIComponent(url.password);
    const host = withoutBrackets(url.hostname);
    return {
      host,
      port: Number(url.port || 5432),
      user,
      database: decodeURIComponent(url.pathname.slice(1)) || user,
      password() {
        if (!login) throw new Error('the server wants a password: set `password`');
        return login;
      },
      ssl: tls ? this.#verifiedTls(host) : sslOf(url.searchParams.get('sslmode')),
      application_name: 'weir',
      keepAlive: true,
      connectionTimeoutMillis: CONNECT_MS_MAX,
    };
  }

  /** The library replaces `servername` with the host, so the expected name is checked here. */
  #verifiedTls(host: string): pg.ClientConfig['ssl'] {
    const options = this.#secrets.clientTls(this.#spec.tls ?? {});
    const { checkServerIdentity } = process.getBuiltinModule('node:tls');
    return {
      ...options,
      checkServerIdentity: (_, certificate) => checkServerIdentity(options.servername ?? host, certificate),
    };
  }
}

/** As in PostgreSQL's own clients, `require` encrypts but believes any certificate. */
function sslOf(mode: string | null): pg.ClientConfig['ssl'] {
  return mode === 'require' ? { rejectUnauthorized: false } : mode === 'verify-full';
}

function describeError(error: unknown): string {
  const { message, code } = error as NodeJS.ErrnoException;
  return error instanceof pg.DatabaseError ? `${message} (${code})` : message || `${code}`;
}
