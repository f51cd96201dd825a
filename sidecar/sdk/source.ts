import type { SourceKind, SourceSpecOf } from '../../crds/source.ts';
import type { SourceHealth } from '../../crds/status.ts';
import type { SidecarContext } from './context.ts';
import type { IngressSourceInput } from '../ingress/source-input.ts';

export interface SourceContext extends SidecarContext {
  intake: IngressSourceInput;
}

/**
 * A source pushes records into `context.intake`, and acknowledges or commits each only when it has settled
 * without a refusal: `ingress/contracts.ts` has the calls. One that pulls gets this from `pull/lifecycle.ts`.
 */
export interface Source {
  /**
   * Called for every `/status` and scrape, so it returns what is already known. An `error` shows there and
   * sets `weir_source_up` to 0; it restarts nothing. A throw would fail the report of the whole replica.
   */
  health(): SourceHealth;
  /**
   * Takes nothing new, answers or commits what it has pushed as that settles, and closes every
   * connection. Gives up waiting when `deadline` aborts. The shutdown or drain goes on once it resolves.
   * A rejection is logged as a warning and counts as stopped, so release the port first. It is called
   * once: a cancelled drain starts a new source.
   */
  stop(deadline: AbortSignal): Promise<void>;
  /**
   * For a source that listens. While on, it closes and refuses connections from other hosts, and goes on
   * serving loopback: an application beside the sidecar keeps sending during a drain. Without it, the
   * source serves everyone until `stop`. It must not throw.
   */
  setLoopbackOnly?(on: boolean): void;
  /** Treats every open connection as having reached its greatest age, so that new replicas get their share. */
  shedConnections?(): void;
}

/**
 * Resolves once it listens. Rejects for what only the user can mend, such as a port in use or a secret
 * that cannot be read: the replica then does not start, and its message names the source. Leave nothing
 * open, since `stop` is not called. A broker that is down is no reason to reject: report it by `health`.
 */
export type StartSource<Kind extends SourceKind> = (
  spec: SourceSpecOf<Kind>,
  context: SourceContext,
) => Promise<Source>;
