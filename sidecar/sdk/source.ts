import type { SourceKind, SourceSpec } from '../../crds/source.ts';
import type { SourceHealth } from '../../crds/status.ts';
import type { SidecarContext } from './context.ts';
import type { SourceIntake } from '../ingress/source-input.ts';
import type { Live } from '../live/live.ts';
import type { IntakeThreads } from '../workers/pool.ts';

export interface SourceContext extends SidecarContext {
  intake: SourceIntake;
  intakeThreads: IntakeThreads;
  /** Streams, tails and their subscribers, which all HTTP sources share. */
  live: Live;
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
}

/** Resolves once it listens. A broker that is down is reported by `health`, and is no reason to reject. */
export type StartSource = (spec: SourceSpec, context: SourceContext) => Promise<Source>;

// Loaded on use, so that a pipeline pays only for the libraries that it needs.
export const SOURCES: Record<SourceKind, () => Promise<{ start: StartSource }>> = {
  http: () => import('../connectors/http/source.ts'),
  grpc: () => import('../connectors/grpc/source.ts'),
  tcp: () => import('../connectors/tcp/source.ts'),
  kafka: () => import('../connectors/kafka/source.ts'),
  redis: () => import('../connectors/redis/source.ts'),
  poll: () => import('../connectors/poll/source.ts'),
  aeron: () => import('../connectors/aeron/source.ts'),
};
