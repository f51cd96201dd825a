import { join } from 'node:path';
import type { SidecarContext } from '../../sdk/context.ts';
import type { Projection, StreamData } from '../../log/contracts.ts';
import { type Disk, localDisk } from '../../disk/disk.ts';
import type { EntryReader } from '../../record/entry-reader.ts';
import { Mutex } from '../../base/mutex.ts';
import { Change, carriesData, isChange, unitsOf } from './change.ts';
import { Drafts } from './drafts.ts';
import { Expiry } from './expiry.ts';
import { AppendIndex } from './index/append-index.ts';
import { StreamReader } from './reader.ts';
import { Sequencer, streamLimits } from './sequencer.ts';
import { Snapshots } from './snapshot.ts';
import type { Stream } from './stream.ts';
import { StreamTable } from './table.ts';

const SWEEP_INTERVAL_MS = 1000;

export type StoreContext = Pick<
  SidecarContext,
  'dataDirectory' | 'log' | 'logger' | 'internalInput' | 'limits'
>;

/** The streams, as a projection of the log. They have no file, term or timer of their own. */
export class StreamStore implements Projection, StreamData {
  readonly table = new StreamTable();
  readonly sequencer: Sequencer;
  readonly reader: StreamReader;
  readonly streamData: StreamData = this;
  savedPosition = 0;

  readonly #snapshots: Snapshots;
  readonly #index: AppendIndex;
  readonly #drafts = new Drafts();
  readonly #expiry: Expiry;
  readonly #change = new Change();
  readonly #saves = new Mutex();
  #timer: NodeJS.Timeout | undefined;
  #appliedPosition = 0;
  /** With `ack: buffered`, the last change that was acknowledged may not be durable yet. */
  #acknowledgedPosition = -1;
  #nextFlush: PromiseWithResolvers<void> | undefined;
  #changedSinceSave = false;

  private constructor(context: StoreContext, disk: Disk, directory: string) {
    this.#snapshots = new Snapshots(disk, directory);
    this.#index = new AppendIndex(context.log, disk, directory, context.logger);
    this.reader = new StreamReader(context.log, this.#index);
    const limits = streamLimits(context.limits.streams);
    this.sequencer = new Sequencer(this.table, this.#drafts, limits, (bytes) =>
      this.#snapshots.reserve(bytes),
    );
    this.#expiry = new Expiry(this.table, this.sequencer, context.internalInput);
  }

  static async open(context: StoreContext, disk: Disk = localDisk): Promise<StreamStore> {
    const { log, logger } = context;
    const directory = join(context.dataDirectory, 'streams');
    const store = new StreamStore(context, disk, directory);
    const { position, listing, damaged } = store.#snapshots.load(store.table);
    for (const path of damaged) logger.warn({ path }, 'a snapshot of the streams is damaged; rebuilding it');
    store.#index.load(listing);
    store.savedPosition = store.#appliedPosition = Math.min(position, log.durablePosition);
    // Damage has cut the log short of the snapshot, and new entries will take those positions.
    const ahead = position > log.durablePosition;
    if (ahead) store.#clampPositions();
    await log.project(store, store.savedPosition);
    store.#drafts.reset();
    store.table.recount();
    if (ahead || !store.#snapshots.redundant) {
      await store.save().catch((error) => logger.warn({ err: error }, 'cannot save the streams yet'));
    }
    store.#timer = setInterval(() => store.#sweep(), SWEEP_INTERVAL_MS).unref();
    return store;
  }

  apply(entry: EntryReader): void {
    this.#appliedPosition = entry.endPosition;
    if (!entry.nextRun() || !isChange(entry.label)) return;
    const change = this.#change.decode(entry);
    const units = unitsOf(entry);
    if (units > 0) this.#index.add(change.id, change.end, units, entry.position);
    this.table.apply(change, entry.label, entry.position, change.producerId ? entry.receivedAtMs : 0);
    this.#drafts.countDurable();
    this.#changedSinceSave = true;
  }

  get exists(): boolean {
    return this.table.byName.size > 0;
  }

  holds(entry: EntryReader): boolean {
    if (!entry.rewind().nextRun() || !carriesData(entry.label)) return false;
    return this.table.byName.get(entry.label.name)?.id === this.#change.decode(entry).id;
  }

  flush(position: number): void {
    this.#appliedPosition = position;
    this.#nextFlush?.resolve();
    this.#nextFlush = undefined;
  }

  save(): Promise<void> {
    return this.#saves.run(() => this.#save());
  }

  trim(position: number): void {
    this.#index.trim(position);
  }

  acknowledge(position: number): void {
    if (position >= this.#appliedPosition)
      this.#acknowledgedPosition = Math.max(this.#acknowledgedPosition, position);
  }

  /** False while a read of this name must wait: for writes that were acknowledged, or for its expiry. */
  isReadable(name: string): boolean {
    return this.#acknowledgedPosition < this.#appliedPosition && !this.#expired(name);
  }

  async beforeRead(name: string): Promise<void> {
    const position = this.#acknowledgedPosition;
    while (position >= this.#appliedPosition) {
      this.#nextFlush ??= Promise.withResolvers();
      await this.#nextFlush.promise;
    }
    const expired = this.#expired(name);
    if (expired) await this.#expiry.delete(expired);
  }

  close(): void {
    clearInterval(this.#timer);
    this.#expiry.close();
  }

  #expired(name: string): Stream | undefined {
    const stream = this.table.byName.get(name);
    return stream && !stream.deleted && stream.expired ? stream : undefined;
  }

  #sweep(): void {
    this.#drafts.sweep();
    void this.#expiry.sweep();
  }

  #clampPositions(): void {
    this.#changedSinceSave = true;
    for (const stream of this.table.byName.values()) {
      stream.firstPosition = Math.min(stream.firstPosition, this.savedPosition);
    }
  }

  async #save(): Promise<void> {
    const position = this.#appliedPosition;
    const changed = this.#changedSinceSave;
    this.#changedSinceSave = false;
    try {
      if (changed || !this.#snapshots.redundant)
        await this.#snapshots.save(position, this.table, this.#index.seal());
      else await this.#snapshots.confirm(position);
    } catch (error) {
      this.#changedSinceSave ||= changed;
      // With nothing new to keep, the failure costs only a longer replay, and must not hold back retention.
      if (changed) throw error;
    }
    this.savedPosition = position;
  }
}
