import type { SidecarContext } from '../../sdk/context.ts';
import type { Grant } from '../../net/auth/grant.ts';
import { Problem } from '../../codec/problem.ts';
import type { Exchange } from '../../net/http/route.ts';
import type { Reactor } from '../reactor/reactor.ts';
import { SSE_HEADERS } from '../reactor/sse.ts';
import { TailFeed } from './feed.ts';
import type { TailRequest } from './request.ts';
import type { Tails } from './tails.ts';
import { MergedTail, type PeerAccess } from './merged-tail.ts';
import { PeerRoute, peerAuthorization } from './peer-route.ts';
import { Peers } from '../../net/peers.ts';

/** The memory limit allows one link, of a client to a replica, for each of these. A stalled one fills a part. */
const LINK_BYTES = 512 * 1024;
const RETRY_LATER = { headers: { 'retry-after': '5' } };

/** Tails in a cluster. A replica that is alone serves them from the reactor, until another appears. */
export class MergedTails {
  readonly peerRoute: PeerRoute;
  readonly #access: PeerAccess;
  readonly #replica: number;
  readonly #linksMax: number;
  readonly #reactor: Reactor;
  readonly #peers: Peers;
  readonly #tails = new Set<MergedTail>();

  constructor(peersHost: string, context: SidecarContext, tails: Tails, reactor: Reactor) {
    const { adminPort, bindAddress, replica, secrets } = context;
    // A token that cannot be read is reported at the start.
    peerAuthorization(secrets);
    this.peerRoute = new PeerRoute(tails, reactor, replica.ordinal, secrets);
    this.#access = { port: adminPort, authorization: () => peerAuthorization(secrets) };
    this.#replica = replica.ordinal;
    this.#linksMax = context.memoryLimitBytes / LINK_BYTES;
    this.#reactor = reactor;
    this.#peers = new Peers(peersHost, bindAddress, () => this.#refresh());
  }

  get count(): number {
    return this.#tails.size;
  }

  /** Calls back, at once if it can, with the time since which this replica has been alone, if it is. */
  whenKnown(decide: (aloneSinceMs: number | undefined) => void): void {
    const pending = this.#peers.follow();
    if (pending) void pending.then(() => decide(this.#peers.aloneSinceMs));
    else decide(this.#peers.aloneSinceMs);
  }

  serve(exchange: Exchange, request: TailRequest, grant: Grant | undefined): void {
    const { addresses } = this.#peers;
    const tailsMax = Math.floor(this.#linksMax / addresses.length);
    if (!this.#access.authorization()) {
      return exchange.refuse(new Problem(503, 'the replicas need the same WEIR_ADMIN_TOKEN to merge a tail'));
    }
    if (this.#tails.size >= tailsMax) {
      return exchange.refuse(
        new Problem(503, `this replica merges at most ${tailsMax} tails at once`, RETRY_LATER),
      );
    }
    const detach = grant?.onRevoke(() => tail.end());
    const tail: MergedTail = new MergedTail(request, this.#access, () => {
      this.#tails.delete(tail);
      detach?.();
    });
    this.#tails.add(tail);
    void tail.open(addresses).then((opened) => {
      if (opened) return tail.flowTo(exchange.openStream(200, SSE_HEADERS), this.#replica);
      tail.end();
      exchange.refuse(new Problem(503, 'no replica can take another tail at present', RETRY_LATER));
    });
  }

  close(): void {
    this.#peers.close();
    for (const tail of this.#tails) tail.end();
  }

  #refresh(): boolean {
    const { addresses, aloneSinceMs } = this.#peers;
    // They come back with their ids, and are merged then.
    if (aloneSinceMs === undefined)
      this.#reactor.evict((feed) => feed instanceof TailFeed && feed.idSuffix !== '');
    for (const tail of this.#tails) tail.refresh(addresses);
    return this.#tails.size + this.#reactor.subscribers > 0;
  }
}
