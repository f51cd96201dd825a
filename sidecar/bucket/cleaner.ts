// Applies retention to an owned log in the bucket. The floor is stored first and chunks are deleted after,
// so that no head ever names a chunk that is gone.
import type { TermLog } from '../log/term-log.ts';
import { planFloor, sweepChunks } from './chunk-retention.ts';
import { type Chunk, listChunks } from './chunks.ts';
import type { Ownership } from './ownership.ts';
import type { Requests } from './requests.ts';
import type { StateCopy } from './state/state-copy.ts';

/** Delivered records make way once the log fills this much of `bucket.size`. */
const SIZE_SHARE_MAX = 0.9;
/** Chunks may outlast their retention by this share of it, so that they go in groups. */
const EXPIRY_SLACK = 0.25;
/** A late request can bring a key back. Sweeps begin this far apart, and thin out. */
const SWEEP_MS_MIN = 5000;
const SWEEP_MS_MAX = 600_000;

export interface CleanerOptions {
  log: TermLog;
  requests: Requests;
  ownership: Ownership;
  state: StateCopy;
  sizeBytes: number;
  retentionMs: number;
  /** False while something may need the whole log. */
  movesFloor: boolean;
  replicatedPosition(this: void): number;
  /** Brings the state files up to date with what is in memory. */
  saveState(this: void): Promise<void>;
  /** Resolves once the head has a floor of `log.startPosition`, with state that needs nothing before it. */
  storeFloor(this: void): Promise<void>;
}

export class Cleaner {
  readonly #options: CleanerOptions;
  #oldest: Chunk | undefined;
  #sweepAtMs = 0;
  #sweepPauseMs = SWEEP_MS_MIN;

  constructor(options: CleanerOptions) {
    this.#options = options;
  }

  /** Whether the oldest chunk is kept for its age, as of the last `clean`. */
  get waitsForAge(): boolean {
    const { requests, retentionMs } = this.#options;
    return this.#oldest !== undefined && this.#oldest.modifiedAtMs > requests.bucket.now() - retentionMs;
  }

  /** One call at a time. It asks the store nothing unless something is due. `thorough` allows no slack. */
  async clean(thorough = false): Promise<void> {
    const { requests, ownership, state, movesFloor } = this.#options;
    const moved = movesFloor && (await this.#moveFloor(thorough));
    await state.deleteUnused();
    const nowMs = requests.bucket.clock.now();
    const sweeps = thorough || nowMs >= this.#sweepAtMs;
    if (moved || sweeps) await sweepChunks(requests, ownership.ordinal, ownership.head);
    if (moved) {
      this.#sweepPauseMs = SWEEP_MS_MIN;
      this.#sweepAtMs = Math.min(this.#sweepAtMs, nowMs + 12 * SWEEP_MS_MIN);
      if (thorough) await this.#findOldest();
    }
    if (!sweeps) return;
    await state.sweep();
    this.#sweepAtMs = nowMs + this.#sweepPauseMs;
    this.#sweepPauseMs = Math.min(2 * this.#sweepPauseMs, SWEEP_MS_MAX);
  }

  async #findOldest(): Promise<Chunk | undefined> {
    const { log, requests, ownership, replicatedPosition } = this.#options;
    if (!this.#oldest && replicatedPosition() > log.startPosition)
      [this.#oldest] = await listChunks(requests, ownership.ordinal, ownership.head, log.startPosition, 1);
    return this.#oldest;
  }

  async #moveFloor(thorough: boolean): Promise<boolean> {
    const { log, requests, ownership, sizeBytes, retentionMs, saveState, storeFloor } = this.#options;
    const oldest = await this.#findOldest();
    if (!oldest || log.retention.owed.neededPosition < oldest.end) return false;
    const expiredBeforeMs = requests.bucket.now() - retentionMs;
    const overSizePosition = log.durablePosition - SIZE_SHARE_MAX * sizeBytes;
    const slackMs = thorough ? 0 : EXPIRY_SLACK * retentionMs;
    if (oldest.start >= overSizePosition && oldest.modifiedAtMs > expiredBeforeMs - slackMs) return false;
    await log.saveProjections();
    const neededPosition = log.retention.neededPosition;
    await saveState();
    const keptPosition = Math.min(
      await this.#firstChunkOf(neededPosition),
      this.#options.replicatedPosition(),
    );
    const retention = { keptPosition, overSizePosition, expiredBeforeMs };
    const floor = await planFloor(requests, ownership.ordinal, ownership.head, retention);
    // A new sink may have begun at the old floor meanwhile.
    if (floor <= log.startPosition || log.retention.neededPosition < neededPosition) return false;
    log.trim(floor);
    this.#oldest = undefined;
    await storeFloor();
    return true;
  }

  /** A large request ends at or past `position`, and may have begun well before it. */
  async #firstChunkOf(position: number): Promise<number> {
    const { log, requests, ownership } = this.#options;
    if (position >= log.durablePosition) return position;
    const segment = log.segments.all[log.segments.indexOf(position)];
    if (segment) return Math.min(position, segment.dependsOnPosition);
    const [chunk] = await listChunks(requests, ownership.ordinal, ownership.head, position, 1);
    return Math.min(position, chunk?.dependsOn ?? 0);
  }
}
