import { isIP } from 'node:net';
import { unescape } from 'node:querystring';
import { Redis } from 'ioredis';
import type { RedisSourceSpec } from '../../../crds/connectors/redis.ts';
import { noteGarbage } from '../../base/gc.ts';
import type { Secrets } from '../../base/secrets.ts';

const DEFAULT_PORT = 6379;
const TIMEOUT_MS = 20_000;

/** A reply passed its bound, and was dropped with its connection. */
export class ReplyTooLargeError extends Error {}

/**
 * One connection, made on demand with the secrets' current values. The library's own reconnection is
 * off: it would repeat a read whose first reply was lost, and hide that entries were left pending.
 */
export class Connection {
  readonly #spec: RedisSourceSpec;
  readonly #secrets: Secrets;
  readonly #url: URL;
  #client: Redis | undefined;
  #connected: Promise<Redis> | undefined;
  #closed = false;

  /** Throws if a secret cannot be read. */
  constructor(spec: RedisSourceSpec, secrets: Secrets) {
    if (spec.password) secrets.read(spec.password);
    if (spec.tls) secrets.clientTls(spec.tls);
    const url = URL.parse(spec.url);
    if (!url) throw new Error('redis.url has no valid host and port');
    this.#spec = spec;
    this.#secrets = secrets;
    this.#url = url;
  }

  /** Strings in the reply are Buffers. */
  async call<Reply>(command: string, args: (string | number)[], replyBytesMax = Infinity): Promise<Reply> {
    const client = await this.#connect();
    let bytes = 0;
    const count = (chunk: Buffer): void => {
      bytes += chunk.length;
      if (bytes > replyBytesMax) client.stream.destroy();
    };
    client.stream.on('data', count);
    try {
      return (await client.callBuffer(command, ...args)) as Reply;
    } catch (error) {
      // These replies are mended by a new connection, with a new password or to a new primary.
      const { name, message } = error as Error;
      if (name !== 'ReplyError' || /^(NOAUTH|READONLY)/.test(message)) this.#drop(client);
      if (bytes > replyBytesMax) throw new ReplyTooLargeError();
      throw this.#describe(error);
    } finally {
      client.stream.off('data', count);
      noteGarbage(2 * bytes);
    }
  }

  close(): void {
    this.#closed = true;
    if (this.#client) this.#drop(this.#client);
  }

  #connect(): Promise<Redis> {
    if (this.#closed) throw new Error('the client is closed');
    if (this.#connected) return this.#connected;
    const client = this.#newClient();
    const failed = new Promise<never>((_, reject) => client.on('error', reject));
    client.on('end', () => this.#drop(client));
    this.#client = client;
    // Not the library's `db`: when that fails, it goes on in database 0.
    const database = Number(this.#url.pathname.slice(1));
    const ready = client.connect().then(() => (database > 0 ? client.select(database) : undefined));
    this.#connected = Promise.race([failed, ready]).then(
      () => client,
      (error: unknown) => {
        this.#drop(client);
        throw this.#describe(error);
      },
    );
    return this.#connected;
  }

  #newClient(): Redis {
    const { username, password, tls } = this.#spec;
    const url = this.#url;
    const host = url.hostname.replaceAll(/[[\]]/g, '');
    const secure = tls !== undefined || url.protocol === 'rediss:';
    return new Redis({
      host,
      port: Number(url.port) || DEFAULT_PORT,
      username: username ?? (unescape(url.username) || undefined),
      password: password ? this.#secrets.read(password).toString() : unescape(url.password) || undefined,
      tls: secure
        ? { servername: isIP(host) ? undefined : host, ...this.#secrets.clientTls(tls ?? {}) }
        : undefined,
      protocol: 2,
      lazyConnect: true,
      retryStrategy: null,
      enableReadyCheck: false,
      enableOfflineQueue: false,
      disableClientInfo: true,
      commandTimeout: TIMEOUT_MS,
      disconnectTimeout: 0,
    });
  }

  #drop(client: Redis): void {
    if (this.#client !== client) return;
    this.#client = this.#connected = undefined;
    client.disconnect();
  }

  /** A new error: the library's carries the command, which may be AUTH with the password. */
  #describe(error: unknown): Error {
    const { message, code } = error as NodeJS.ErrnoException;
    return new Error(
      `${this.#url.host}: ${message.replace(/, with args beginning with.*/s, '').trim() || code}`,
    );
  }
}
