// The one admission path, as a source sees it:
//
//   queue = intake.connect(handler)           once for each connection
//   batch = queue.open(producer, bytes)       before the body is read; may be refused
//   batch.beginRun(label); batch.add(...)     fill it
//   queue.push(batch, token)                  or queue.abandon(batch)
//   handler.settle(token, refusal, position)  once, in order, when the ack level is met
import type { AckLevel } from '../../crds/source.ts';
import type { LogFill } from '../flow/contracts.ts';
import type { Actuator } from '../flow/gate.ts';
import type { Label } from '../record/entry.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import type { EntryWriter } from '../record/entry-writer.ts';
import type { Refusal } from '../flow/refusal.ts';

/** One request, in a pooled buffer, with the bytes reserved for it. It is stored whole or not at all. */
export interface WriteBatch extends EntryWriter {
  /** Reserves more, as a chunked or compressed body grows. After a refusal, abandon the batch. */
  reserve(bytes: number): Refusal | undefined;
  /** The first step to apply, for a replayed dead letter. Default 0. */
  firstStep: number;
  /** With a bucket it is acknowledged only once replicated, whatever the source's level: a stream's write. */
  mustReplicate: boolean;
}

export interface QueueHandler<CommitToken> {
  /**
   * Called once for each pushed batch, in push order, never from within `push`, and also after `close`.
   * `position` is where the entry lies in the log. A batch that leaves nothing to store settles
   * with -1, once all that was written before it has met the ack level.
   */
  settle(token: CommitToken, refusal: Refusal | undefined, position: number): void;
  /** At most once for a batch, before `settle` and in order: it now waits only for a range sink's batch to fill. */
  defer?(token: CommitToken): void;
  /** `blocked` has turned false: read the socket again. */
  resume(): void;
  /**
   * Called for each batch in the order in which the log will hold them, just before it is written.
   * It may rewrite or clear the batch. Whatever must be decided in log order is decided here.
   */
  sequence?(token: CommitToken, batch: WriteBatch): void;
}

/** A connection's queue, buffer pool and account. */
export interface ConnectionQueue<CommitToken> {
  /** True while its queue is full or its account is in debt: begin no request until `resume`. */
  readonly blocked: boolean;
  /** Batches pushed and not yet settled. */
  readonly unsettled: number;
  /**
   * Asks the gate, the producer's share and the byte budget, and reserves `bytes`. Returns undefined
   * when refused, with the cause in `refusal`. `producer` is the token's name, or else the topic.
   */
  open(producer: string, bytes: number): WriteBatch | undefined;
  readonly refusal: Refusal;
  /**
   * As `open`, for a source that waits in place of refusing. It also waits while `blocked`. Resolves
   * to undefined only when the queue or the intake closes, or for `tooLarge`.
   */
  openWhenAdmitted(producer: string, bytes: number): Promise<WriteBatch | undefined>;
  /** Hands the batch over; it is always taken. Check `blocked` afterwards. */
  push(batch: WriteBatch, token: CommitToken): void;
  abandon(batch: WriteBatch): void;
  /** The source waits for what it has pushed so far, so no range sink may wait for more. `close` implies it. */
  hurry(): void;
  /** What was pushed is still stored and settled. Abandon any open batch first. */
  close(): void;
}

/** One source's way into the log, at that source's ack level. */
export interface SourceInput {
  /** Cheap: it allocates no buffer until a batch is opened. */
  connect<CommitToken>(handler: QueueHandler<CommitToken>): ConnectionQueue<CommitToken>;
  readonly held: boolean;
  /** Weir's own writes are never refused, so one that can wait should look at this first. */
  readonly logFill: LogFill;
  /** Calls the actuator once on each edge of the gate, and `pause` now if it is held. Returns a detacher. */
  attach(actuator: Actuator): () => void;
  /** Counts a refusal that the source made itself, such as `badRequest` or `unauthorized`. */
  countRefusal(reason: string): void;
  /** Connection permits under `limits.connections`, shared by all sources. */
  acquirePermit(): boolean;
  releasePermit(): void;
}

/** The pipeline's steps, as the drainer calls them. */
export interface Steps {
  /**
   * Works on the records that `input` has left and adds the results, dead letters included, to
   * `output`. Stops after the record that takes `output` to `budgetBytes` or more, and then returns
   * false; it may also stop early to let the event loop run. The drainer calls again with `fresh` false.
   * Returns true at the end of the input. It never throws for a record's content.
   */
  apply(
    input: EntryReader,
    output: EntryWriter,
    firstStep: number,
    budgetBytes: number,
    fresh: boolean,
  ): boolean;
  /** Whether any step could touch a record of this topic. If none could, the batch goes in as it is. */
  appliesTo(topic: string): boolean;
  /** A step drops repeats. Requests then pass the steps on the main thread, one after another. */
  readonly remembersIds?: boolean;
  status(): { kind: string; records: number; dropped: number; deadLetters: number }[];
}

export interface SourceInputOptions {
  ack: AckLevel;
  /** For a source whose caller is waiting: how long `delivered` may take. Others wait for as long as it does. */
  timeoutMs?: number | undefined;
  /** A batch that outgrows what was admitted waits for room, and is not refused. So it is without `timeoutMs`. */
  waitsForRoom?: boolean | undefined;
  /** Weir's own writes, which nothing may refuse. */
  ungated?: boolean;
  skipSteps?: boolean;
}

/** The ids that a replica remembers, as a source or a step sees them. */
export interface Dedupe {
  /** A set of ids that lasts across restarts under this name. Await `ready` before it takes any. */
  scope(name: string, windowMs: number): DedupeScope;
  readonly ready: Promise<void>;
}

export interface DedupeScope {
  /**
   * Only within `QueueHandler.sequence` or a step. True: leave the record out, and the request still waits
   * for the original to meet its ack level. False: the key is stored with the request, or forgotten with it.
   */
  isRepeat(key: string | Buffer): boolean;
}

/** The entry that holds the original of a repeat. */
export interface Original {
  labels: readonly Label[];
  position: number;
  endPosition: number;
}

/** What one request has to do with remembered ids. */
export interface RequestIds {
  /** It will be written, and before any request that is prepared later. Only then can it be an original. */
  place(): void;
  /** It is written at `position`. With -1 nothing was, and its ids are forgotten. */
  finish(position: number): void;
  /** Whether every original of its repeats passes. One that has passed is not asked about again. */
  everyOriginal(test: (original: Original) => boolean): boolean;
}

export interface IdHolder {
  ids: RequestIds | undefined;
}

/** The remembered ids, as the drainer sees them. */
export interface DedupeWriter {
  /** Until `leave`, `isRepeat` speaks of this request. */
  enter(holder: IdHolder, dropsRepeats: boolean, tracksOriginals: boolean): void;
  /** Adds its new ids to `entry`, as runs of their own. Returns how many more originals it now waits for. */
  leave(entry: EntryWriter): number;
}
