// Watches the other replicas' logs, to find those that have work and nobody to do it.
import type { BucketLogStatus } from '../../crds/status.ts';
import { inParallel } from '../base/parallel.ts';
import { sweepChunks } from './chunk-retention.ts';
import { listChunks } from './chunks.ts';
import {
  decodeHead,
  type Head,
  headKey,
  lastSpan,
  type PipelineName,
  type VersionedHead,
  isSamePipeline,
  ORDINAL_PATTERN,
} from './head.ts';
import type { Requests } from './requests.ts';
import { MissingStateError, readManifest, sweepState } from './state/manifest.ts';

const SCAN_MS_MAX = 10_000;
/** A released log is swept after this many scans, for late requests, and then ever more rarely. */
const FIRST_SWEEP_SCANS = 4;

export interface OtherLog extends VersionedHead {
  ordinal: number;
  /** It has chunks that its head does not describe. */
  hasTail: boolean;
  /** For how long it has had work and the same head, while this replica could reach the bucket. */
  silentMs: number;
  scanCount: number;
}

export interface OtherLogsOptions {
  requests: Requests;
  replica: number;
  pipeline: PipelineName;
  takeoverAfterMs: number;
  /** A head that cannot be used. That log is left alone. */
  onProblem(this: void, ordinal: number, problem: string): void;
}

export function hasWork({ head, hasTail }: OtherLog): boolean {
  return hasTail || head.summary.backlogRecords > 0;
}

export class OtherLogs {
  readonly logs = new Map<number, OtherLog>();
  readonly intervalMs: number;
  /** Milliseconds since 1970. */
  scannedAtMs: number | undefined;
  readonly #options: OtherLogsOptions;
  readonly #unusableEtags = new Map<number, string>();
  #lastScanMs = -Infinity;

  constructor(options: OtherLogsOptions) {
    this.#options = options;
    this.intervalMs = Math.min(SCAN_MS_MAX, options.takeoverAfterMs / 3);
  }

  /** Whether another replica may take it. Until its first state is stored, only its own disk can serve it. */
  isUnowned(log: OtherLog): boolean {
    const { owner, state } = log.head;
    return state !== undefined && (owner.released || log.silentMs >= this.#options.takeoverAfterMs);
  }

  status(): BucketLogStatus[] {
    const logs = [...this.logs.values()].sort((one, other) => one.ordinal - other.ordinal);
    return logs.map((log) => {
      const { owner, summary } = log.head;
      const counts = { ...summary, backlogRecords: Math.max(summary.backlogRecords, log.hasTail ? 1 : 0) };
      if (this.isUnowned(log)) return { replica: log.ordinal, state: 'unowned', ...counts };
      const state = owner.replica === log.ordinal ? 'owned' : 'adopted';
      return { replica: log.ordinal, state, owner: owner.replica, ...counts };
    });
  }

  /** One call at a time. */
  async scan(): Promise<void> {
    const { requests, replica } = this.#options;
    const { clock, health, now } = requests.bucket;
    const startMs = clock.now();
    let failed = health.error !== undefined;
    const names = await requests.retry((store) => {
      failed ||= health.error !== undefined;
      return store.folders();
    });
    const ordinals = names.filter((name) => ORDINAL_PATTERN.test(name)).map(Number);
    const elapsedMs = Math.min(clock.now() - this.#lastScanMs, 2 * this.intervalMs);
    this.#lastScanMs = clock.now();
    await inParallel(ordinals, 8, async (ordinal) => ordinal !== replica && this.#read(ordinal, elapsedMs));
    // An owner that could not reach the bucket either gets its full time to be heard again.
    if (failed || clock.now() - startMs > SCAN_MS_MAX) for (const log of this.logs.values()) log.silentMs = 0;
    this.scannedAtMs = now();
  }

  /** Reads one head again, outside a scan. */
  async refresh(ordinal: number): Promise<OtherLog | undefined> {
    await this.#read(ordinal, 0);
    return this.logs.get(ordinal);
  }

  /** Takes the head that this process has just written, so that no scan need come first. */
  note(ordinal: number, written: VersionedHead): void {
    this.logs.set(ordinal, { ordinal, ...written, hasTail: false, silentMs: 0, scanCount: 0 });
  }

  /** Deletes what late requests have left in released logs, which have no owner to do it. */
  async sweep(): Promise<void> {
    const { requests } = this.#options;
    for (const { ordinal, head, scanCount } of this.logs.values()) {
      if (!head.owner.released || scanCount < FIRST_SWEEP_SCANS || !Number.isInteger(Math.log2(scanCount)))
        continue;
      await sweepChunks(requests, ordinal, head);
      try {
        await sweepState(requests, ordinal, head, await readManifest(requests, head), Infinity);
      } catch (error) {
        if (!(error instanceof MissingStateError)) throw error;
      }
    }
  }

  async #read(ordinal: number, elapsedMs: number): Promise<void> {
    const { requests } = this.#options;
    const known = this.logs.get(ordinal);
    const knownEtag = known?.etag ?? this.#unusableEtags.get(ordinal);
    const found = await requests.retry((store) => store.get(headKey(ordinal), knownEtag));
    if (found === 'unchanged') {
      if (!known) return;
      if (elapsedMs > 0) known.scanCount++;
      if (hasWork(known)) known.silentMs += elapsedMs;
      else if (!known.head.owner.released) known.hasTail = await this.#hasTail(ordinal, known.head);
      return;
    }
    const head = found && this.#decode(ordinal, found.bytes, found.etag);
    if (head && head.revision < (this.logs.get(ordinal)?.head.revision ?? 0)) return;
    if (!found || !head) return void this.logs.delete(ordinal);
    const log = { ordinal, head, etag: found.etag, hasTail: false, silentMs: 0, scanCount: 0 };
    // An owner whose head has just changed is alive, and looks after its own tail.
    if (!known && !hasWork(log)) log.hasTail = await this.#hasTail(ordinal, head);
    this.logs.set(ordinal, log);
  }

  #decode(ordinal: number, bytes: Buffer, etag: string): Head | undefined {
    const { pipeline, onProblem } = this.#options;
    try {
      const head = decodeHead(bytes, ordinal);
      if (isSamePipeline(head.pipeline, pipeline)) return head;
      const { name, namespace } = head.pipeline;
      throw new Error(`it belongs to the pipeline ${namespace}/${name}`);
    } catch (error) {
      if (!this.#unusableEtags.has(ordinal)) onProblem(ordinal, (error as Error).message);
      this.#unusableEtags.set(ordinal, etag);
      return undefined;
    }
  }

  async #hasTail(ordinal: number, head: Head): Promise<boolean> {
    if (lastSpan(head).start > head.end) return true;
    const [chunk] = await listChunks(this.#options.requests, ordinal, head, head.end, 1);
    return chunk !== undefined && chunk.start <= head.end;
  }
}
