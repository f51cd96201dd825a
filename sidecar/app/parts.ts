import type { SidecarContext } from '../sdk/context.ts';
import type { Engine } from '../ingress/engine.ts';
import type { Housekeeping } from './housekeeping.ts';
import type { Live } from '../live/live.ts';
import type { Delivery } from '../delivery/delivery.ts';
import type { SourceSet } from './source-set.ts';
import type { IntakeThreads } from '../workers/pool.ts';
import type { Replication } from './replication.ts';
import type { Events } from './events.ts';
import type { Drain } from './drain.ts';

/** The parts of a running sidecar. */
export interface Parts {
  context: SidecarContext;
  engine: Engine;
  delivery: Delivery;
  events: Events;
  live: Live;
  sources: SourceSet;
  intakeThreads: IntakeThreads;
  drain: Drain;
  housekeeping: Housekeeping;
  /** Only with `log.bucket`. */
  replication: Replication | undefined;
}
