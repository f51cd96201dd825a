// Finds the server that holds a key: the one in the URL, a Sentinel's primary, or a cluster's node.
import { unescape } from 'node:querystring';
import type { Redis } from 'ioredis';
import type { RedisSourceSpec } from '../../../crds/connectors/redis.ts';
import type { Secret } from '../../../crds/fields.ts';
import { withoutBrackets } from '../../base/address.ts';
import type { Secrets } from '../../base/secrets.ts';
import {
  type Address,
  addressText,
  type ClientOptions,
  connect,
  describeError,
  newClient,
} from './client.ts';

const DEFAULT_PORT = 6379;
/** Short, since another Sentinel or node can answer as well. */
const ASK_TIMEOUT_MS = 3000;

/** A row of CLUSTER SLOTS: a range of slots, its primary, and its replicas. */
type SlotRange = [first: number, last: number, ...nodes: [host: string | null, port: number][]];

export class Servers {
  readonly database: number;
  readonly isCluster: boolean;
  readonly #spec: RedisSourceSpec;
  readonly #secrets: Secrets;
  readonly #url: URL | undefined;
  readonly #seeds: Address[];
  /** A cluster's nodes as last listed, since the one in the URL may be the one that fails. */
  #nodes: Address[] = [];
  /** Who is asked first. It moves on with each question, so that one that is out of date is not believed for ever. */
  #turn = 0;
  readonly #asking = new Set<Redis>();
  #closed = false;

  /** Throws if a secret cannot be read. */
  constructor(spec: RedisSourceSpec, secrets: Secrets) {
    this.#spec = spec;
    this.#secrets = secrets;
    const urls = (spec.sentinel?.addresses.map((address) => `redis://${address}`) ?? [spec.url ?? '']).map(
      (text) => {
        const url = URL.parse(text);
        if (!url)
          throw new Error(
            `${spec.sentinel ? 'an address of redis.sentinel' : 'redis.url'} has no valid host and port`,
          );
        return url;
      },
    );
    this.#seeds = urls.map(({ hostname, port }) => ({
      host: withoutBrackets(hostname),
      port: Number(port) || DEFAULT_PORT,
    }));
    this.#url = spec.sentinel ? undefined : urls[0];
    this.database = spec.sentinel?.database ?? Number(urls[0].pathname.slice(1));
    this.isCluster = spec.cluster === true;
    this.clientOptions(0);
    this.#read(spec.sentinel?.password);
  }

  /** With the secrets' current values. */
  clientOptions(timeoutMs: number): ClientOptions {
    const { username, password, tls } = this.#spec;
    const url = this.#url;
    return {
      username: username ?? (unescape(url?.username ?? '') || undefined),
      password: this.#read(password) ?? (unescape(url?.password ?? '') || undefined),
      tls: tls || url?.protocol === 'rediss:' ? this.#secrets.clientTls(tls ?? {}) : undefined,
      timeoutMs,
    };
  }

  /** Asks anew each time, so every new connection follows a failover. */
  async locate(key: string): Promise<Address> {
    const { sentinel } = this.#spec;
    const options = this.clientOptions(ASK_TIMEOUT_MS);
    if (this.isCluster) return this.#askAny(options, (client, asked) => this.#askNode(client, asked, key));
    if (!sentinel) return this.#seeds[0];
    const login = { username: sentinel.username, password: this.#read(sentinel.password) };
    return this.#askAny({ ...options, ...login }, async (client) => {
      const primary = (await client.call('sentinel', 'get-master-addr-by-name', sentinel.master)) as
        | string[]
        | null;
      if (!primary) throw new Error(`this Sentinel knows no master named ${sentinel.master}`);
      return { host: primary[0], port: Number(primary[1]) };
    });
  }

  close(): void {
    this.#closed = true;
    for (const client of this.#asking) client.disconnect();
  }

  async #askNode(client: Redis, asked: Address, key: string): Promise<Address> {
    const slot = (await client.call('cluster', 'keyslot', key)) as number;
    const ranges = (await client.call('cluster', 'slots')) as SlotRange[];
    // No host means the one that was asked.
    const addressOf = ([host, port]: SlotRange[2]): Address => ({ host: host || asked.host, port });
    const range = ranges.find(([first, last]) => first <= slot && slot <= last);
    if (!range) throw new Error(`no node of the cluster serves ${key}`);
    this.#nodes = ranges.flatMap(([, , ...nodes]) => nodes.map(addressOf));
    return addressOf(range[2]);
  }

  async #askAny(
    options: ClientOptions,
    ask: (client: Redis, asked: Address) => Promise<Address>,
  ): Promise<Address> {
    const known = [
      ...new Map([...this.#seeds, ...this.#nodes].map((each) => [addressText(each), each])).values(),
    ];
    const first = this.#turn++ % known.length;
    const errors = new Map<Address, Error>();
    for (const address of [...known.slice(first), ...known.slice(0, first)]) {
      if (this.#closed) throw new Error('the client is closed');
      const client = newClient(address, options);
      this.#asking.add(client);
      try {
        await connect(client);
        return await ask(client, address);
      } catch (error) {
        errors.set(address, describeError(address, error));
      } finally {
        this.#asking.delete(client);
        client.disconnect();
      }
    }
    // Always the same one's, so that the log says it once.
    throw errors.get(known[0]);
  }

  #read(secret: Secret | undefined): string | undefined {
    return secret && this.#secrets.read(secret).toString();
  }
}
