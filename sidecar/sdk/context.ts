import type { Logger } from 'pino';
import type { Registry } from 'prom-client';
import type { Dedupe, SourceInput } from '../ingress/contracts.ts';
import type { BatchDemand, SetAsideBacklog } from '../flow/contracts.ts';
import type { Log } from '../log/contracts.ts';
import type { Secrets } from '../base/secrets.ts';

export interface Limits {
  recordBytes: number;
  requestBytes: number;
  connections: number;
  streams: number;
}

export interface Replica {
  /** The StatefulSet ordinal; 0 outside a cluster. */
  ordinal: number;
  /** The headless Service that lists every replica. Only in a cluster. */
  peersHost?: string | undefined;
  /** The host name of one replica. */
  hostOf(ordinal: number): string;
}

/** What every part of a running sidecar is given. */
export interface SidecarContext {
  pipelineName: string;
  replica: Replica;
  /** Absolute. Each part keeps its files in a folder of its own, written with `disk/state-file.ts`. */
  dataDirectory: string;
  /** The directory of the pipeline file. */
  configDirectory: string;
  bindAddress: string;
  adminPort: number;
  limits: Limits;
  /** How many threads may be busy at once, the main one included. */
  threads: number;
  memoryLimitBytes: number;
  /** False without the Linux calls: everything then takes the ordinary path. */
  native: boolean;
  logger: Logger;
  /** Names start with `weir_`. On a hot path, count in a plain field and read it in `collect`. */
  metrics: Registry;
  secrets: Secrets;
  log: Log;
  logSizeBytes: number;
  /** For Weir's own writes, such as dead letters: durable, and never refused, even in a drain. */
  internalInput: SourceInput;
  dedupe: Dedupe;
  /** For delivery alone. */
  countSetAside(setAside: SetAsideBacklog): void;
  /**
   * Only with a bucket. Resolves once all that the log and the data directory's files held at the call is
   * in the bucket. It waits while the bucket is down, and rejects only when `signal` aborts.
   */
  replicate?: ((signal?: AbortSignal) => Promise<void>) | undefined;
  /** Without it, range sinks do not wait to fill a batch. */
  batchDemand?: BatchDemand | undefined;
  /** Ends the process: for a fault after which going on could break a promise. */
  fail(error: unknown): void;
}
