import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';
import { limitAllocatorArenas, trimAllocator } from '../linux/memory.ts';
import { releaseIdleBuffers } from '../base/buffer-pool.ts';
import { collectGarbage } from '../base/gc.ts';
import { memoryReader } from './resources.ts';

/** Past this share of the limit, garbage is collected without waiting for V8, which knows of no limit. */
const RECLAIM_ABOVE = 0.6;
/** Only if memory has grown by this share since the last time: otherwise there is nothing to gain. */
const RECLAIM_GROWTH = 0.05;
/** Close to the limit, it is done again now and then: what was alive last time may have gone. */
const RECLAIM_AGAIN_ABOVE = 0.8;
const RECLAIM_AGAIN_MS = 5000;

/** Both halves of V8's young generation. Left alone, it grows to 100 MiB in any burst. */
const YOUNG_BYTES_MAX = 8 * 1024 * 1024;

/** Measures memory against the limit, and gives back what it can before the gate has to hold. */
export class MemoryWatch {
  readonly limitBytes: number;
  usedBytes = 0;
  readonly #read = memoryReader();
  #leastSinceReclaimBytes = 0;
  #reclaimedAtMs = 0;
  #youngMayGrow = true;

  constructor(limitBytes: number) {
    this.limitBytes = limitBytes;
    limitAllocatorArenas();
    // By default the old generation may grow to four times what is alive.
    setFlagsFromString('--heap-growing-percent=30');
  }

  /** The share of the limit that is in use. */
  measure(): number {
    this.#boundYoungGeneration();
    this.usedBytes = this.#read();
    this.#leastSinceReclaimBytes = Math.min(this.#leastSinceReclaimBytes, this.usedBytes);
    const grown = this.usedBytes - this.#leastSinceReclaimBytes > this.limitBytes * RECLAIM_GROWTH;
    const share = this.usedBytes / this.limitBytes;
    const overdue = share > RECLAIM_AGAIN_ABOVE && performance.now() - this.#reclaimedAtMs > RECLAIM_AGAIN_MS;
    if ((grown && share > RECLAIM_ABOVE) || overdue) this.#reclaim();
    return this.usedBytes / this.limitBytes;
  }

  /** Its maximum can be set only before Node starts, but its growth can be stopped at any time. */
  #boundYoungGeneration(): void {
    const young = getHeapSpaceStatistics().find((space) => space.space_name === 'new_space');
    const mayGrow = (young?.space_size ?? 0) < YOUNG_BYTES_MAX;
    if (mayGrow !== this.#youngMayGrow) setFlagsFromString(`--semi-space-growth-factor=${mayGrow ? 2 : 1}`);
    this.#youngMayGrow = mayGrow;
  }

  #reclaim(): void {
    releaseIdleBuffers();
    collectGarbage('major');
    trimAllocator();
    this.#reclaimedAtMs = performance.now();
    this.usedBytes = this.#leastSinceReclaimBytes = this.#read();
  }
}
