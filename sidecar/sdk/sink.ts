import type { SinkKind, SinkSpecOf } from '../../crds/sink.ts';
import type { SidecarContext } from './context.ts';
import type { Runs } from '../log/contracts.ts';
import type { LogRecord } from '../record/entry.ts';

export type SinkContext = Pick<
  SidecarContext,
  | 'pipelineName'
  | 'replica'
  | 'dataDirectory'
  | 'bindAddress'
  | 'limits'
  | 'native'
  | 'logger'
  | 'metrics'
  | 'secrets'
> & { runs: Runs };

/** How much of a destination's reply is quoted, and the longest wait that it can ask for. */
export const DETAIL_CHARACTERS_MAX = 512;
export const RETRY_AFTER_MS_MAX = 3_600_000;

/** A sink could not be opened. No other sink was disturbed, and the cause may lie outside the pipeline file. */
export class SinkOpenError extends Error {}

export type SendResult =
  /**
   * Taken. `rejected` names records of the batch, by index, that alone were refused for good; they are
   * not divided. `partly`: some of their content was taken, so the sink itself is not suspect.
   */
  | { outcome: 'delivered'; rejected?: { index: number; reason: string }[]; partly?: boolean }
  /**
   * Refused for its content or size: the sender halves it until the bad records stand alone.
   * `reason` shows in /status; `detail`, which may quote the record, only in the dead letter.
   */
  | { outcome: 'rejected'; reason: string; detail?: string; tooLarge?: boolean }
  /**
   * Not taken: the sender tries again, and learns from other sends whether the sink or a record is at
   * fault. A thrown error means the same. `overloaded`: it is there, but slow, so less at once may pass.
   * `sinkFault`: no record can be the cause, as with a refused connection or a 429. `afterMs` implies it.
   */
  | {
      outcome: 'retry';
      reason: string;
      afterMs?: number | undefined;
      overloaded?: boolean;
      sinkFault?: boolean;
    };

/** Thrown by a send, it means a `retry` that is `overloaded`. */
export class OverloadError extends Error {}

/** A sink only sends. Batching, order, retries, dead letters and the cursor are the sender's. */
export interface Sink {
  /** How many sends may be under way at once. Records with one key are never in two of them. */
  readonly concurrency: number;
  readonly batchRecordsMax: number;
  readonly batchBytesMax: number;
  /**
   * How long a batch with room left waits for more records. Default 5. A wait of 5 or less counts from
   * the last such batch, so that a lone record goes at once.
   */
  readonly batchWaitMs?: number | undefined;
  /**
   * One attempt, within its own time limit. `signal` aborts at shutdown or when the sink is replaced.
   * Once it has answered `delivered`, the records' buffers are reused. Records may come from several logs,
   * so know a retry by `identity.ts`, never by position.
   */
  send(records: readonly LogRecord[], signal: AbortSignal): Promise<SendResult>;
  /**
   * For a sink that writes a line a record. When every value is a line as it stands, which is nearly
   * always, the sender calls this in place of `send`, and spares a copy and two objects a record.
   */
  sendLines?(lines: Buffer, signal: AbortSignal): Promise<SendResult>;
  /** Splits one rejected record into parts that may pass on their own, as an OTLP export can be. */
  divide?(record: LogRecord): LogRecord[] | undefined;
  /** The destination may keep the good part of a send that it rejects, so each further send can duplicate it. */
  readonly keepsPartOfRejected?: boolean;
  close(): Promise<void>;
}

/** Connects lazily: a destination that is down is no reason to reject. */
export type OpenSink<Kind extends SinkKind> = (spec: SinkSpecOf<Kind>, context: SinkContext) => Promise<Sink>;
