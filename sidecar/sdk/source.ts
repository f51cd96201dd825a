import type { SourceKind, SourceSpecOf } from '../../crds/source.ts';
import type { SourceHealth } from '../../crds/status.ts';
import type { SidecarContext } from './context.ts';
import type { IngressSourceInput } from '../ingress/source-input.ts';

export interface SourceContext extends SidecarContext {
  intake: IngressSourceInput;
}

export interface Source {
  health(): SourceHealth;
  /**
   * Takes nothing new, answers or commits what it has pushed as that settles, and closes every
   * connection. Gives up waiting when `deadline` aborts. A cancelled drain starts a new source.
   */
  stop(deadline: AbortSignal): Promise<void>;
  /**
   * For a source that listens. While on, it closes and refuses connections from other hosts, and goes on
   * serving loopback: an application beside the sidecar keeps sending during a drain.
   */
  setLoopbackOnly?(on: boolean): void;
  /** Treats every open connection as having reached its greatest age, so that new replicas get their share. */
  shedConnections?(): void;
}

/** Resolves once it listens. A broker that is down is reported by `health`, and is no reason to reject. */
export type StartSource<Kind extends SourceKind> = (
  spec: SourceSpecOf<Kind>,
  context: SourceContext,
) => Promise<Source>;
