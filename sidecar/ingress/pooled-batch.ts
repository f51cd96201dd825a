import type { Refusal } from '../flow/refusal.ts';
import { EntryWriter } from '../record/entry-writer.ts';
import type { WriteBatch } from './contracts.ts';

/** What a batch needs of its source's input. */
export interface BatchOwner {
  reserve(producer: string, bytes: number, reservedBytes: number): Refusal | undefined;
  countRefusal(reason: string): void;
}

export class PooledBatch extends EntryWriter implements WriteBatch {
  firstStep = 0;
  mustReplicate = false;
  producer = '';
  reservedBytes = 0;
  readonly #intake: BatchOwner;

  constructor(intake: BatchOwner) {
    super();
    this.#intake = intake;
  }

  reserve(bytes: number): Refusal | undefined {
    const refused = this.#intake.reserve(this.producer, bytes, this.reservedBytes);
    if (refused) this.#intake.countRefusal(refused.code);
    else this.reservedBytes += bytes;
    return refused;
  }
}
