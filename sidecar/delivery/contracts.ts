// What Delivery and a sink's sender ask of each other. There is one kind of sender for sinks that take
// batches, and another for sinks that take ranges of the log.
import type { SinkHealth } from '../../crds/status.ts';
import type { Clock } from '../base/clock.ts';
import type { Cursor } from '../flow/contracts.ts';
import type { LogReader } from '../log/contracts.ts';
import type { LogRecord } from '../record/entry.ts';
import type { WriteDeadLetters } from './dead-letters/rejected.ts';
import type { SetAsideSpace } from './set-aside-space.ts';
import type { Place } from './settled-ahead.ts';
import type { Counters } from './sink-health.ts';

/** What every sender is given. */
export interface SenderParts {
  /** At the cursor's position. Its bytes need last only until its next call. */
  reader: LogReader;
  cursor: Cursor;
  writeDeadLetters: WriteDeadLetters;
  /** Without it, nothing waits for space in the log. */
  space?: SetAsideSpace | undefined;
  /** For a fault of the log or of the code, after which the sender does nothing more. */
  fail(this: void, error: unknown): void;
  /** The most that it may hold in batches, besides one record. */
  heldBytesMax?: number;
  /** The sink's `rateLimit`: the most sends that may start in a second. */
  sendsPerSecondMax?: number | undefined;
  clock?: Clock;
  random?: () => number;
  /** To go on counting from the sender that this one replaces. */
  counters?: Counters;
  /** Call it after the cursor has moved. */
  onAdvance?: (() => void) | undefined;
  onHealthChange?: (message: string, well: boolean) => void;
}

/**
 * It starts when it is made. Delivery may retire it at any time, change what its cursor is owed (an
 * edit, or `weir skip`), and make another.
 */
export interface SinkSender {
  /** The log's durable position has moved. */
  wake(): void;
  health(): SinkHealth;
  /** Cuts back-off and batch waits short. From now on, the first send that fails stops the sender. */
  beginShutdown(): void;
  /** Delivers until the log's end, a failed send, or `deadline`. The cursor moves no more afterwards. */
  stop(deadline: AbortSignal): Promise<void>;
  /** Finishes what it has begun, if it can with no retry, and begins nothing. Then as `stop`. */
  retire(deadline: AbortSignal): Promise<void>;
  /** Whether it has settled all that it selects in these entries, which its cursor has not passed. */
  hasSettled?(position: number, endPosition: number): boolean;
  /** Whether this record, which its cursor has not passed, is taken or a dead letter. It answers after `retire` too. */
  hasSettledRecord?(record: LogRecord): boolean;
  /** Cuts its back-off short, at a person's request. */
  retryNow?(): void;
  /** These are dead letters now, so it must not send them. */
  omit(places: readonly Place[]): void;
}
