import type { Redis } from 'ioredis';
import { noteGarbage } from '../../base/gc.ts';
import { CONNECTION_AGE_MS_MAX } from '../../net/connection-age.ts';
import { type Address, connect, describeError, newClient } from './client.ts';
import type { Servers } from './servers.ts';

const TIMEOUT_MS = 20_000;
/** Replies that a new connection mends, with a new password or to a new primary. */
const NEEDS_NEW_CONNECTION = /^(NOAUTH|READONLY|UNBLOCKED|MOVED|CLUSTERDOWN)/;
const FROM_A_CLUSTER = /^(MOVED|CROSSSLOT)/;

/** A reply passed its bound, and was dropped with its connection. */
export class ReplyTooLargeError extends Error {}

interface Opened {
  client: Redis;
  address: Address;
}

/** One connection to the server that holds `key`, made on demand. No command is ever sent twice. */
export class Connection {
  readonly #servers: Servers;
  readonly #key: string;
  #client: Redis | undefined;
  #opened: Promise<Opened> | undefined;
  #agedAtMs = 0;
  #callsUnderWay = 0;
  #closed = false;

  constructor(servers: Servers, key: string) {
    this.#servers = servers;
    this.#key = key;
  }

  /** Strings in the reply are Buffers. */
  async call<Reply>(command: string, args: (string | number)[], replyBytesMax = Infinity): Promise<Reply> {
    if (this.#closed) throw new Error('the client is closed');
    if (this.#callsUnderWay === 0 && performance.now() >= this.#agedAtMs) this.#drop(this.#client);
    this.#callsUnderWay++;
    try {
      this.#opened ??= this.#open().catch((error: unknown) => {
        this.#opened = undefined;
        throw error;
      });
      return (await this.#send(await this.#opened, command, args, replyBytesMax)) as Reply;
    } finally {
      this.#callsUnderWay--;
    }
  }

  close(): void {
    this.#closed = true;
    this.#drop(this.#client);
  }

  async #send(
    { client, address }: Opened,
    command: string,
    args: (string | number)[],
    replyBytesMax: number,
  ): Promise<unknown> {
    let bytes = 0;
    const count = (chunk: Buffer): void => {
      bytes += chunk.length;
      if (bytes > replyBytesMax) client.stream.destroy();
    };
    client.stream.on('data', count);
    try {
      return await client.callBuffer(command, ...args);
    } catch (error) {
      const { name, message } = error as Error;
      if (name !== 'ReplyError' || NEEDS_NEW_CONNECTION.test(message)) this.#drop(client);
      if (bytes > replyBytesMax) throw new ReplyTooLargeError();
      const isUnexpectedCluster = FROM_A_CLUSTER.test(message) && !this.#servers.isCluster;
      throw describeError(
        address,
        isUnexpectedCluster ? new Error('it is part of a cluster: set cluster: true') : error,
      );
    } finally {
      client.stream.off('data', count);
      noteGarbage(2 * bytes);
    }
  }

  async #open(): Promise<Opened> {
    const address = await this.#servers.locate(this.#key);
    if (this.#closed) throw new Error('the client is closed');
    const client = newClient(address, this.#servers.clientOptions(TIMEOUT_MS));
    this.#client = client;
    try {
      await connect(client);
      // Not the library's `db`: when that fails, it goes on in database 0.
      if (this.#servers.database > 0) await client.select(this.#servers.database);
    } catch (error) {
      this.#client = undefined;
      client.disconnect();
      throw describeError(address, error);
    }
    client.on('end', () => this.#drop(client));
    this.#agedAtMs = performance.now() + CONNECTION_AGE_MS_MAX;
    return { client, address };
  }

  #drop(client: Redis | undefined): void {
    if (!client || this.#client !== client) return;
    this.#client = this.#opened = undefined;
    client.disconnect();
  }
}
