// Remembers ids, to drop repeats. An id is written in the same log entry as its record, so a crash keeps
// both or neither. What is in memory and in `files.ts` is derived from the log.
import { hash } from 'node:crypto';
import type { Logger } from 'pino';
import { invariant } from '../base/invariant.ts';
import { Mutex } from '../base/mutex.ts';
import type { Disk } from '../disk/disk.ts';
import type { Dedupe, DedupeScope, DedupeWriter, IdHolder } from '../ingress/contracts.ts';
import type { Log, Projection } from '../log/contracts.ts';
import { Label } from '../record/entry.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import type { EntryWriter } from '../record/entry-writer.ts';
import { DedupeFiles, type StoredScope } from './files.ts';
import { DIGEST_BYTES, ID_BYTES, IdSet, NOT_FOUND } from './id-set.ts';
import { Request } from './request.ts';

/** Tells runs of ids from other internal runs. No sink's name can be this. */
const TARGET = '(dedupe)';
/** An id takes 36 to 44 bytes of memory, so ids get about a sixth of it. */
const MEMORY_BYTES_PER_ID = 256;
const LOG_SHARE_MAX = 1 / 8;
const IDS_MAX = 2 ** 23;

export interface DedupeOptions {
  log: Log;
  disk: Disk;
  dataDirectory: string;
  idsMax: number;
  logger: Logger;
  now(): number;
}

export interface Scope extends StoredScope {
  readonly label: Label;
  repeats: number;
  /** Ids that were let go before their window ended, for want of space. */
  forgotten: number;
}

/** How many ids a replica remembers, in all scopes together. */
export function idsMaxFor(memoryLimitBytes: number, logSizeBytes: number): number {
  return Math.floor(
    Math.min(IDS_MAX, memoryLimitBytes / MEMORY_BYTES_PER_ID, (logSizeBytes * LOG_SHARE_MAX) / ID_BYTES),
  );
}

export class RememberedIds implements Dedupe, DedupeWriter, Projection {
  readonly scopes = new Map<string, Scope>();
  /** Undefined until something asks for ids: a pipeline without them pays nothing, and writes no file. */
  savedPosition: number | undefined;
  ready: Promise<void> = Promise.resolve();
  readonly #options: DedupeOptions;
  readonly #files: DedupeFiles;
  readonly #saves = new Mutex();
  /** Requests whose ids are not durable yet. An id that names any other request was never stored. */
  readonly #requests = new Map<number, Request>();
  #requestCount = 0;
  #size = 0;
  #holder: IdHolder | undefined;
  #dropsRepeats = true;
  #tracksOriginals = false;
  #newOriginals = 0;

  constructor(options: DedupeOptions) {
    const { log, logger } = options;
    this.#options = options;
    this.#files = new DedupeFiles(options.disk, options.dataDirectory);
    const stored = this.#files.read(log.durablePosition, (name) =>
      logger.warn(`dedupe/${name} is damaged or missing, so some repeats may be taken for new records`),
    );
    for (const { name, windowMs, ids } of stored?.scopes ?? []) this.#addScope(name, windowMs, ids);
    this.savedPosition = stored?.position;
    const replay = log.project(this, stored?.position ?? log.durablePosition);
    // If the log has lost its end, new records will take positions that the files still name.
    if (replay) this.ready = replay.then(() => this.#saveNow()).then(() => this.#saves.idle as Promise<void>);
    else if (stored) this.#saveNow();
  }

  scope(name: string, windowMs: number): DedupeScope {
    const scope = this.scopes.get(name) ?? this.#addScope(name, windowMs);
    scope.windowMs = windowMs;
    if (this.savedPosition === undefined) {
      this.savedPosition = this.#options.log.durablePosition;
      this.#saveNow();
    }
    return { isRepeat: (key) => this.#isRepeat(scope, key) };
  }

  enter(holder: IdHolder, dropsRepeats: boolean, tracksOriginals: boolean): void {
    this.#holder = holder;
    this.#dropsRepeats = dropsRepeats;
    this.#tracksOriginals = tracksOriginals;
    this.#newOriginals = 0;
  }

  leave(entry: EntryWriter): number {
    (this.#holder?.ids as Request | undefined)?.writeTo(entry);
    this.#holder = undefined;
    return this.#newOriginals;
  }

  apply(entry: EntryReader): void {
    if (this.savedPosition === undefined) return;
    while (entry.nextRun()) {
      const { label, bytes } = entry;
      if (label.target !== TARGET || !entry.nextRecord()) continue;
      const scope =
        this.scopes.get(label.name) ?? this.#addScope(label.name, bytes.readDoubleLE(entry.metaStart));
      for (let start = entry.valueStart; start < entry.valueEnd; start += DIGEST_BYTES) {
        const sequence = scope.ids.find(bytes, start);
        if (sequence !== NOT_FOUND && scope.ids.position(sequence) < 0) {
          scope.ids.setPosition(sequence, entry.position);
        } else {
          this.#add(scope, bytes, start, entry.receivedAtMs, entry.position);
        }
      }
    }
  }

  flush(position: number): void {
    for (const request of this.#requests.values()) {
      if (request.position >= 0 && request.position < position) this.#requests.delete(request.number);
    }
  }

  save(position: number): Promise<void> {
    return this.#saves.run(async () => {
      if (this.savedPosition === undefined) return;
      const scopes = [...this.scopes.values()];
      for (const scope of scopes) this.#expire(scope);
      await this.#files.write({ position, scopes });
      this.savedPosition = position;
    });
  }

  #saveNow(): void {
    // On a full disk this must not stop the sinks that would free it. The log asks again.
    this.ready = this.save(this.#options.log.durablePosition).catch((error: Error) =>
      this.#options.logger.warn(`cannot save the remembered ids: ${error.message}`),
    );
  }

  #addScope(name: string, windowMs: number, ids = new IdSet()): Scope {
    const label = new Label({ space: 'internal', name, contentType: '', target: TARGET });
    const scope = { name, windowMs, ids, label, repeats: 0, forgotten: 0 };
    this.scopes.set(name, scope);
    this.#size += ids.size;
    return scope;
  }

  #isRepeat(scope: Scope, key: string | Buffer): boolean {
    const holder = this.#holder;
    invariant(holder !== undefined, 'ids are checked only while the drainer works on a request');
    const digest = hash('sha256', key, 'buffer');
    const nowMs = this.#options.now();
    const sequence = scope.ids.find(digest, 0);
    if (sequence !== NOT_FOUND && nowMs - scope.ids.seenAtMs(sequence) < scope.windowMs) {
      const position = scope.ids.position(sequence);
      const original = position >= 0 ? position : this.#requests.get(-position);
      if (original !== undefined) {
        // A request that has no place in the log yet may still be refused, and then this would be the only copy.
        const isSafe = typeof original === 'number' || original.placed || original === holder.ids;
        if (!isSafe || !this.#dropsRepeats) return false;
        if (this.#tracksOriginals && original !== holder.ids && this.#requestOf(holder).addOriginal(original))
          this.#newOriginals++;
        scope.repeats++;
        return true;
      }
    }
    const request = this.#requestOf(holder);
    request.addId(scope, digest);
    this.#add(scope, digest, 0, nowMs, -request.number);
    return false;
  }

  #requestOf(holder: IdHolder): Request {
    if (holder.ids) return holder.ids as Request;
    const request = new Request(++this.#requestCount, this.#options.log, this.#onFinish);
    this.#requests.set(request.number, request);
    holder.ids = request;
    return request;
  }

  readonly #onFinish = (request: Request): void => {
    if (request.position < 0) this.#requests.delete(request.number);
  };

  #add(scope: Scope, bytes: Buffer, start: number, seenAtMs: number, position: number): void {
    // Up to two expire for each that is added, so that a scope can shrink and no call takes long.
    this.#expire(scope, 2);
    while (this.#size >= this.#options.idsMax) this.#makeSpace();
    scope.ids.add(bytes, start, seenAtMs, position);
    this.#size++;
  }

  #expire(scope: Scope, countMax = Number.POSITIVE_INFINITY): number {
    const { ids } = scope;
    const expiredMs = this.#options.now() - scope.windowMs;
    let count = 0;
    for (; count < countMax && ids.size > 0 && ids.seenAtMs(ids.first) <= expiredMs; count++)
      ids.removeOldest();
    this.#size -= count;
    return count;
  }

  /** The largest scope gives way, so that a busy step costs a quiet endpoint none of its ids. */
  #makeSpace(): void {
    let largest: Scope | undefined;
    for (const scope of this.scopes.values()) {
      if (this.#expire(scope, 1) > 0) return;
      if (!largest || scope.ids.size > largest.ids.size) largest = scope;
    }
    invariant(largest !== undefined && largest.ids.size > 0, 'the count of ids matches the scopes');
    largest.ids.removeOldest();
    this.#size--;
    if (largest.forgotten++ > 0) return;
    this.#options.logger.warn(
      `this replica remembers at most ${this.#options.idsMax} ids, so ${largest.name} forgets its oldest ` +
        'before their window ends: shorten the window, or raise the memory limit and log.size',
    );
  }
}
