// What a sidecar's /status returns. The operator, the commands and the status page read it.

/** A part of the pressure that holds the gate. */
export type PressureSignal = 'memory' | 'inFlight' | 'backlog' | 'disk' | 'eventLoop';

/** A part of ScalingPressure; each is 0 when idle and 100 when saturated. */
export type ScalingPart = 'cpu' | 'sinkConcurrency' | 'inFlight' | 'refusals' | 'backlogGrowth' | 'sourceLag';

export interface SourceHealth {
  /** Why the source cannot do its work, while it cannot. */
  error?: string;
  /** What looks like a mistake in its settings, though it works. */
  warning?: string | undefined;
  /** Records waiting in the broker for the whole consumer group, not only for this replica. */
  lagRecords?: number;
  /** The part of that lag which is this replica's to work off, from 0 to 1. Default 1. */
  lagShare?: number;
  /** The most replicas that can share this source: its partitions, or 1 for a poll. */
  replicasUsefulMax?: number;
  /** Requests that read a stream or a tail. */
  readRequests?: number;
}

export interface SourceStatus extends SourceHealth {
  name: string;
  kind: string;
  ack: string;
  connections: number;
  acceptedRecords: number;
  acceptedBytes: number;
  refusedRequests: number;
  /** `refusedRequests` by reason, such as `held`, `overShare`, `badRequest` or `unauthorized`. */
  refusals: Record<string, number>;
}

export interface SinkHealth {
  /**
   * `throttled`: some sends succeed, others are told to wait or time out. `down`: none succeeds.
   * `suspect`: it has rejected many records and never taken one, so it is probably set up wrongly.
   */
  state: 'ok' | 'throttled' | 'down' | 'suspect';
  lastError?: { message: string; at: string };
  deliveredRecords: number;
  deliveredBytes: number;
  deadLetters: number;
  retries: number;
  /** The share of its concurrency that was in use over the last seconds, 0 to 1. */
  busy: number;
  /** Of a range sink's lag, the part that only waits for its batch to fill, or is being sent. It is no load. */
  batchingRecords?: number;
  batchingBytes?: number;
  /** The record that an ordered sink keeps failing on. Nothing may overtake it; `weir skip` lets it go. */
  blockedBy?: { id: string; topic: string; attempts: number; since: string } | undefined;
}

/** What a sink is owed. The optional fields are missing from an older sidecar. */
export interface SinkLag {
  name: string;
  /** In the log and in the retry queue. */
  lagRecords: number;
  lagBytes: number;
  /** The part of `lagRecords` that is in the retry queue. */
  waitingRecords?: number;
  waitingBytes?: number;
  /** Since the oldest record that it is owed was received; 0 when it is owed none. */
  oldestOwedSeconds?: number;
}

export interface SinkStatus extends SinkHealth, SinkLag {
  kind: string;
}

/** Another replica's log in the bucket, as it was last seen. */
export interface BucketLogStatus {
  replica: number;
  /** `owned` by its own replica, `adopted` by another, or `unowned`: released, or its owner is silent. */
  state: 'owned' | 'adopted' | 'unowned';
  /** The replica that has it, unless it is unowned. */
  owner?: number;
  /** Records that sinks are owed. At least 1 while there may be any. */
  backlogRecords: number;
  backlogBytes: number;
  deadLetters: number;
}

export interface BucketStatus {
  url: string;
  /** Everything before this is in the bucket. */
  replicatedPosition: number;
  /** What is on the disk and not yet in the bucket, and for how long the oldest of it has waited. */
  lagBytes: number;
  lagSeconds: number;
  /** The span of this log that the bucket keeps, and `log.bucket.size`. */
  storedBytes: number;
  sizeBytes: number;
  /** Why the bucket cannot be used, while it cannot. */
  error?: string;
  /** Requests to the store since the start, and how many of them failed. */
  requests: Record<'put' | 'get' | 'list' | 'delete', number>;
  failedRequests: number;
  /** When `logs` was last read. Absent until it has been. */
  scannedAt?: string;
  logs: BucketLogStatus[];
}

export interface SidecarStatus {
  pipeline: string;
  replica: number;
  version: string;
  /** Counters restart from zero when this changes. */
  startedAt: string;
  scalingPressure: number;
  scaling: {
    dominant: ScalingPart;
    parts: Record<ScalingPart, number>;
    /** For how long the CPU has been used up without a break. The parts are smoothed, and show that later. */
    cpuSaturatedSeconds?: number;
    /** Since the last write, read, delivery or subscriber, or else the start. The admin port does not count. */
    idleSeconds?: number;
  };
  gate: 'open' | 'held';
  pressure: { value: number; cause: PressureSignal; signals: Record<PressureSignal, number> };
  /**
   * `unready`: /readyz fails, intake still open. `draining`: intake closed, records left.
   * `drained`: intake closed, and every sink has taken everything or, with a bucket, all is replicated.
   */
  phase: 'serving' | 'unready' | 'draining' | 'drained';
  /** Why this replica's volume must be kept even when drained; empty when it may go. */
  keepVolume: string[];
  log: {
    /** Bytes that cannot be evicted yet, dead letters included. */
    backlogBytes: number;
    /** `sizeBytes`, which is `log.size`, or less if the disk cannot give that much. */
    roomBytes: number;
    sizeBytes: number;
    storedBytes: number;
    segments: number;
    durablePosition: number;
    /** Bytes that failed their checksum and were set aside. */
    damagedBytes: number;
    /** Why the log cannot be written, while it cannot. */
    error?: string;
  };
  /** Only with `log.bucket`. */
  bucket?: BucketStatus;
  memory: { usedBytes: number; limitBytes: number; inFlightBytes: number };
  sources: SourceStatus[];
  steps: { kind: string; records: number; dropped: number; deadLetters: number }[];
  sinks: SinkStatus[];
  /** Sinks that left the spec with a backlog, which is kept until `discardSinks` names them. */
  removedSinks: SinkLag[];
  /** Dead letters that no sink has taken. */
  deadLetters: { records: number; bytes: number };
  /** The producers that owe the most backlog. */
  debtors: { producer: string; bytes: number }[];
  streams: number;
  subscribers: number;
  config: {
    /** The `metadata.generation` of the pipeline in force, where it has one. */
    generation?: number;
    /** Why the latest edit was not applied, or not all of it. */
    error?: string;
  };
}
