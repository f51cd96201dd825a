import type { WriteBatch } from '../../ingress/contracts.ts';
import type { Refusal } from '../../flow/refusal.ts';

/** One whole, decompressed message, with a batch that has room reserved for its length. */
export interface Request {
  /** Valid only during `store`. */
  message: Buffer;
  batch: WriteBatch;
  tokenName: string | undefined;
  /** Asks whether this topic may write, for a message that did not show its topic before it was read. */
  admit: (topic: string) => Refusal | undefined;
}

/** A gRPC method that writes to the log. */
export interface Method {
  streaming: boolean;
  /** The topic, if the first bytes of a message tell it. They are empty for a compressed message. */
  topicOf(bytes: Buffer, start: number, end: number): string | undefined;
  /** Fills the batch, and returns the reply to send once that has settled. Throws a Problem. */
  store(request: Request): Buffer | Refusal;
}
