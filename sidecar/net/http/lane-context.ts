import type { HttpSourceSpec } from '../../../crds/connectors/http.ts';
import { TIMER_MS_MAX, toMilliseconds } from '../../../crds/units.ts';
import type { Limits } from '../../sdk/context.ts';
import type { SourceInput } from '../../ingress/contracts.ts';
import { Problem } from '../../codec/problem.ts';
import { farewell } from './reply.ts';
import type { Router } from './router.ts';

const CLUSTER_CONNECTION_AGE = '1m';
const TICK_MS_MIN = 20;
const TICK_MS_MAX = 1000;

export const RETRY_SOON = { headers: { 'retry-after': '1' } };
export const STOPPING: Problem = new Problem(503, 'this replica is taking no more requests', RETRY_SOON);

const DRAINING = farewell(STOPPING);
const FULL = farewell(new Problem(503, 'too many connections: see limits.connections', RETRY_SOON));
/** Connections that were turned away stay open briefly, to read why. This many at most. */
export const TURNED_AWAY_MAX = 32;

export interface Timeouts {
  readMs: number;
  idleMs: number;
  /** Infinity for never. */
  ageMs: number;
}

export function timeoutsOf(
  http: Pick<HttpSourceSpec, 'readTimeout' | 'idleTimeout' | 'maxConnectionAge'>,
  inCluster: boolean,
): Timeouts {
  const age = http.maxConnectionAge ?? (inCluster ? CLUSTER_CONNECTION_AGE : '0s');
  return {
    readMs: toTimeoutMs(http.readTimeout),
    idleMs: toTimeoutMs(http.idleTimeout),
    ageMs: toMilliseconds(age) || Number.POSITIVE_INFINITY,
  };
}

/** 0s switches a time-out off, as far as Node's timers reach. */
function toTimeoutMs(duration: string): number {
  return Math.min(toMilliseconds(duration) || TIMER_MS_MAX, TIMER_MS_MAX);
}

/** What the lanes of one source share on one thread. */
export class LaneContext {
  readonly intake: SourceInput;
  readonly router: Router;
  readonly limits: Limits;
  readonly timeouts: Timeouts;
  readonly tickMs: number;
  /** Counts ticks, not real time, so that a pause of this process is not held against its clients. */
  nowMs = 0;
  /** Bytes of answers that clients have not yet taken. */
  unsentBytes = 0;
  loopbackOnly = false;
  /** A connection that opened under a lower count has reached its age. */
  sheddings = 0;
  readRequests = 0;

  constructor(intake: SourceInput, router: Router, limits: Limits, timeouts: Timeouts) {
    this.intake = intake;
    this.router = router;
    this.limits = limits;
    this.timeouts = timeouts;
    const shortestMs = Math.min(timeouts.readMs, timeouts.idleMs, timeouts.ageMs);
    this.tickMs = Math.max(TICK_MS_MIN, Math.min(TICK_MS_MAX, Math.floor(shortestMs / 8)));
  }

  /** Takes a permit for a new connection, or gives the response that turns it away. */
  admit(isLoopback: boolean): Buffer | undefined {
    if (this.loopbackOnly && !isLoopback) return DRAINING;
    if (this.intake.acquirePermit()) return undefined;
    this.intake.countRefusal('connections');
    return FULL;
  }
}

/** A lane, as its source drives it. */
export interface Lane {
  /** Its open connections. */
  readonly size: number;
  tick?(): void;
  /** Lets connections finish what they have pushed, and then closes them. */
  retire(which: 'all' | 'remote'): void;
  /** For a lane whose connections have a context of their own, on another thread. */
  shedConnections?(): void;
  /** Closes whatever is left. */
  close(): void;
}
