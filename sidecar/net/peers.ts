import dns from 'node:dns/promises';
import { networkInterfaces } from 'node:os';

const REFRESH_INTERVAL_MS = 2000;
const ANY_ADDRESS = new Set(['0.0.0.0', '::']);

/** The addresses of the pipeline's replicas, from its headless Service. It asks only while they are wanted. */
export class Peers {
  /** This replica's own comes first. Unready replicas are listed too, since they still hold records. */
  addresses: readonly string[];
  /** Since when no other replica has been listed; undefined while one is. */
  aloneSinceMs: number | undefined;
  readonly #host: string;
  readonly #bindAddress: string;
  readonly #onRefresh: () => boolean;
  #following = false;
  #firstLookup: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;

  /** `onRefresh` says whether to go on asking. */
  constructor(host: string, bindAddress: string, onRefresh: () => boolean) {
    this.#host = host;
    this.#bindAddress = bindAddress;
    this.#onRefresh = onRefresh;
    this.addresses = [ANY_ADDRESS.has(bindAddress) ? '127.0.0.1' : bindAddress];
  }

  /** Returns what to wait for before `addresses` is current, if anything. */
  follow(): Promise<void> | undefined {
    if (this.#following) return this.#firstLookup;
    this.#following = true;
    this.aloneSinceMs = undefined;
    this.#firstLookup = this.#lookUp().then(() => {
      this.#firstLookup = undefined;
      this.#refreshLater();
    });
    return this.#firstLookup;
  }

  close(): void {
    this.#following = false;
    clearTimeout(this.#timer);
  }

  #refreshLater(): void {
    if (!this.#following) return;
    this.#timer = setTimeout(() => {
      void this.#lookUp().then(() => {
        this.#following &&= this.#onRefresh();
        this.#refreshLater();
      });
    }, REFRESH_INTERVAL_MS).unref();
  }

  async #lookUp(): Promise<void> {
    const askedAtMs = Date.now();
    try {
      const listed = await dns.lookup(this.#host, { all: true });
      const own = ANY_ADDRESS.has(this.#bindAddress) ? interfaceAddresses() : [this.#bindAddress];
      const others = listed.map(({ address }) => address).filter((address) => !own.includes(address));
      this.addresses = [this.addresses[0], ...others];
      this.aloneSinceMs = others.length > 0 ? undefined : (this.aloneSinceMs ?? askedAtMs);
    } catch {
      // The last answer stays in force, and a replica that is missed meanwhile is read later.
    }
  }
}

function interfaceAddresses(): string[] {
  return Object.values(networkInterfaces()).flatMap((all = []) => all.map(({ address }) => address));
}
