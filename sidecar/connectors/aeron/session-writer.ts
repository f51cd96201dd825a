// Moves one session's messages into the log, and acknowledges them to the session as they settle.
import type { ConnectionQueue, QueueHandler, SourceInput } from '../../ingress/contracts.ts';
import type { Refusal } from '../../flow/refusal.ts';
import { noteGarbage } from '../../base/gc.ts';
import { partsOf, pushParts, type WholeRecordLimit } from '../../sdk/oversize.ts';
import { type IncomingRecord, type TopicWriter } from '../../sdk/topic-writer.ts';
import type { Mark, Session } from './session.ts';

const READ_BYTES_MAX = 256 * 1024;
/** Only one session at a time may hold more than this of an unfinished message; the others' windows close. */
const ASSEMBLING_BYTES_FREE = 256 * 1024;

export interface SessionWriterHost {
  readonly intake: SourceInput;
  readonly writer: TopicWriter;
  readonly limits: { recordBytes: number };
  readonly wholeLimit: WholeRecordLimit;
  /** The writers that are in the middle of a long message. It is the first one's turn. */
  readonly assembling: Set<SessionWriter>;
  /** The session has moved on, or has been abandoned for `failure`. */
  onSettled(session: Session, failure: Refusal | undefined): void;
}

/** Undefined for a batch that acknowledges nothing, since more of what was read follows it. */
type CommitToken = Mark | undefined;

export class SessionWriter implements QueueHandler<CommitToken> {
  readonly #session: Session;
  readonly #host: SessionWriterHost;
  readonly #queue: ConnectionQueue<CommitToken>;
  #pumping = false;

  constructor(session: Session, host: SessionWriterHost) {
    this.#session = session;
    this.#host = host;
    this.#queue = host.intake.connect(this);
  }

  /** Starts to move whatever can be read, unless that is under way. */
  async pump(): Promise<void> {
    if (this.#pumping) return;
    this.#pumping = true;
    try {
      while (this.#mayRead()) if (!(await this.#pushBatch())) break;
    } finally {
      this.#pumping = false;
    }
  }

  settle(mark: CommitToken, refusal: Refusal | undefined): void {
    const session = this.#session;
    if (session.state === 'gone') return;
    // A publisher cannot be told to try again, so the session starts over from its checkpoint.
    if (refusal) session.abandon();
    else if (mark) session.acknowledged = mark;
    this.#host.onSettled(session, refusal);
  }

  /** `openWhenAdmitted` does the waiting. */
  resume(): void {}

  close(): void {
    this.#host.assembling.delete(this);
    this.#queue.close();
  }

  #mayRead(): boolean {
    const { assembling } = this.#host;
    if (this.#session.assemblingBytes < ASSEMBLING_BYTES_FREE) assembling.delete(this);
    else if (assembling.add(this).values().next().value !== this) return false;
    return this.#session.readableBytes > 0;
  }

  async #pushBatch(): Promise<boolean> {
    const session = this.#session;
    const { writer, limits, wholeLimit } = this.#host;
    // A publisher cannot be refused, so no more is asked for than can be admitted.
    const assembledBytes = session.assemblingBytes < wholeLimit.bytes ? session.assemblingBytes : 0;
    const readBytes = Math.min(session.readableBytes, READ_BYTES_MAX, wholeLimit.bytes - assembledBytes);
    const batch = await this.#queue.openWhenAdmitted(writer.topic, readBytes + assembledBytes);
    if (!batch) return false;
    if (session.state !== 'open') {
      this.#queue.abandon(batch);
      return false;
    }
    batch.ensure(readBytes);
    const parts: IncomingRecord[] = [];
    const usualBytesMax = Math.min(limits.recordBytes, READ_BYTES_MAX, wholeLimit.bytes);
    const mark = session.read(readBytes, (bytes, start, end, position) => {
      if (end - start <= usualBytesMax) return writer.add(batch, bytes, start, end);
      const value = bytes.subarray(start, end);
      const passedBound = wholeLimit.passedBy({ value });
      if (!passedBound) return writer.addRecord(batch, { value });
      const place = `session ${session.shape.sessionId} position ${position}`;
      // A copy, since the session's buffer is reused before the parts have been admitted.
      parts.push(...partsOf({ value: Buffer.from(value) }, place, passedBound));
      noteGarbage(value.length);
    });
    this.#queue.push(batch, parts.length === 0 ? mark : undefined);
    if (parts.length === 0) return true;
    if (await pushParts(this.#queue, writer, parts, (isLast) => (isLast ? mark : undefined))) return true;
    // The input has closed. No later mark may pass the parts that are left.
    this.settle(undefined, this.#queue.refusal);
    return false;
  }
}
