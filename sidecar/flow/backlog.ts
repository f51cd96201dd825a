import type { TermLog } from '../log/term-log.ts';
import type { Backlog } from './admission.ts';
import type { SetAsideBacklog } from './contracts.ts';
import type { Ledger } from './ledger.ts';

/** The backlog as the log and the ledger know it. It also tells retention what to keep. */
export class LogBacklog implements Backlog {
  readonly #log: TermLog;
  readonly #ledger: Ledger;
  #setAside: SetAsideBacklog = { bytes: () => 0, uncopiedBytes: () => 0, bytesByProducer: new Map() };

  constructor(log: TermLog, ledger: Ledger) {
    this.#log = log;
    this.#ledger = ledger;
    log.retention.owed = ledger;
    log.retention.otherBytes = () => this.#setAside.bytes();
    log.retention.uncopiedBytes = () => this.#setAside.uncopiedBytes();
  }

  countSetAside(setAside: SetAsideBacklog): void {
    this.#setAside = setAside;
  }

  get bytes(): number {
    return this.#isDiskFuller() ? this.#onlyOnDiskBytes() : this.owedBytes;
  }

  /** With a bucket, `bytes` and `roomBytes` are these two or the disk's, whichever is nearer its limit. */
  get owedBytes(): number {
    return this.unchargedBytes + this.#log.retention.owedBytes + this.#setAside.bytes();
  }

  get owedBytesMax(): number {
    return this.#log.remote?.sizeBytes ?? this.#log.space.roomBytes;
  }

  get isBucketDown(): boolean {
    return this.#log.remote?.outage !== undefined;
  }

  get usedBytes(): number {
    return this.#log.remote ? this.bytes : this.#log.retention.usedBytes;
  }

  get pinnedBytes(): number {
    return this.#log.remote ? this.bytes : this.#log.retention.pinnedBytes;
  }

  get diskFreeBytes(): number {
    return this.#log.space.diskBytes - this.#log.retention.pinnedBytes;
  }

  want(bytes: number): void {
    this.#log.retention.want(bytes);
  }

  get unchargedBytes(): number {
    return this.#log.terms.tailPosition - this.#log.durablePosition;
  }

  get roomBytes(): number {
    return this.#isDiskFuller() ? this.#log.space.roomBytes : this.owedBytesMax;
  }

  get sizeBytes(): number {
    return this.#log.space.sizeBytes;
  }

  get writable(): boolean {
    return this.#log.error === undefined && !this.#log.isDiskFull;
  }

  /** Not exact, since a producer may owe in several places, but it costs a request nothing. */
  get debtorCount(): number {
    let most = this.#setAside.bytesByProducer.size;
    for (const cursor of this.#ledger.cursors) most = Math.max(most, cursor.debts.size);
    return most;
  }

  /** Sinks share one copy in the log, so a producer owes what the sink furthest behind has left of it. */
  owedBy(producer: string): number {
    let bytes = 0;
    for (const cursor of this.#ledger.cursors)
      bytes = Math.max(bytes, cursor.debts.get(producer)?.bytes ?? 0);
    return bytes + (this.#setAside.bytesByProducer.get(producer) ?? 0);
  }

  debtors(count: number): { producer: string; bytes: number }[] {
    const places = [...this.#ledger.cursors.map(({ debts }) => debts), this.#setAside.bytesByProducer];
    const producers = new Set(places.flatMap((debts) => [...debts.keys()]));
    const debtors = [...producers].map((producer) => ({ producer, bytes: this.owedBy(producer) }));
    return debtors.sort((left, right) => right.bytes - left.bytes).slice(0, count);
  }

  #onlyOnDiskBytes(): number {
    return this.#log.terms.tailPosition - this.#log.replicatedPosition + this.#setAside.bytes();
  }

  #isDiskFuller(): boolean {
    const { remote, space } = this.#log;
    return (
      remote !== undefined && this.#onlyOnDiskBytes() * remote.sizeBytes > this.owedBytes * space.roomBytes
    );
  }
}
