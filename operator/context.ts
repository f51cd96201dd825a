import type { Cluster } from './cluster.ts';
import type { Api } from './kubernetes/api.ts';
import type { OperatorOptions } from './options.ts';
import type { SidecarClient } from './sidecars/client.ts';
import type { Monitor } from './sidecars/monitor.ts';
import type { Activators } from './sleep/activators.ts';

/** What every part of a running operator is given. */
export interface OperatorContext {
  options: OperatorOptions;
  api: Api;
  cluster: Cluster;
  sidecars: SidecarClient;
  monitor: Monitor;
  activators: Activators;
  /** The key from which admin tokens are derived. */
  key: Buffer;
  /** Can turn false in the middle of a pass. */
  isLeader(): boolean;
  /** Asks for a pass over a pipeline, for a wait that no change would end. */
  enqueue(pipelineKey: string, delayMs: number): void;
}
