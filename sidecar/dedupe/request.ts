import { ByteBuffer } from '../base/byte-buffer.ts';
import type { Original, RequestIds } from '../ingress/contracts.ts';
import type { Log } from '../log/contracts.ts';
import type { Label } from '../record/entry.ts';
import type { EntryWriter } from '../record/entry-writer.ts';
import { DIGEST_BYTES } from './id-set.ts';

export const WINDOW_BYTES = 8;

/** What a run of ids says of their scope. */
interface RunScope {
  readonly label: Label;
  readonly windowMs: number;
}

/** The new ids that one request brings, and the originals of its repeats. */
export class Request implements RequestIds {
  /** Counts from 1. Until its ids are durable they hold the negative of this, in place of a position. */
  readonly number: number;
  placed = false;
  /** Where its entry lies, once it is written. */
  position = -1;
  readonly #log: Log;
  readonly #onFinish: (request: Request) => void;
  readonly #unwritten = new Map<RunScope, ByteBuffer>();
  /** An original that was not durable yet is known by its request. */
  #originals: Set<number | Request> | undefined;
  #awaited: Original | undefined;

  constructor(number: number, log: Log, onFinish: (request: Request) => void) {
    this.number = number;
    this.#log = log;
    this.#onFinish = onFinish;
  }

  addId(scope: RunScope, digest: Buffer): void {
    let digests = this.#unwritten.get(scope);
    if (!digests) this.#unwritten.set(scope, (digests = new ByteBuffer()));
    digests.append(digest, 0, DIGEST_BYTES);
  }

  /** Whether it is new. */
  addOriginal(original: number | Request): boolean {
    const originals = (this.#originals ??= new Set());
    return originals.size < originals.add(original).size;
  }

  /** A run for each scope: its meta is the window, and its one record the digests. */
  writeTo(entry: EntryWriter): void {
    for (const [{ label, windowMs }, digests] of this.#unwritten) {
      entry.beginRun(label, undefined, WINDOW_BYTES);
      entry.bytes.writeDoubleLE(windowMs, entry.metaStart);
      entry.add(digests.bytes, 0, digests.length);
      digests.release();
    }
    this.#unwritten.clear();
  }

  place(): void {
    this.placed = true;
  }

  finish(position: number): void {
    this.placed = true;
    this.position = position;
    this.#onFinish(this);
  }

  everyOriginal(test: (original: Original) => boolean): boolean {
    for (const original of this.#originals ?? []) {
      try {
        this.#awaited ??= this.#read(typeof original === 'number' ? original : original.position);
      } catch {
        // The log cannot be read just now. The caller asks again.
        return false;
      }
      if (!test(this.#awaited)) return false;
      this.#awaited = undefined;
      this.#originals?.delete(original);
    }
    return true;
  }

  #read(position: number): Original {
    const entry = this.#log.reader(position).readAt(position);
    // What the log has let go may still wait in a retry queue.
    if (!entry) return { labels: [], position, endPosition: position + 1 };
    const labels = new Set<Label>();
    while (entry.nextRun()) labels.add(entry.label);
    return { labels: [...labels], position, endPosition: entry.endPosition };
  }
}
