// The replays that a replica knows, in the file `replays.state`. How far one has come is written in the log,
// in the same entry as its copies, so that a crash makes it neither skip a record nor copy one twice.
import { join } from 'node:path';
import type { Logger } from 'pino';
import { Mutex } from '../base/mutex.ts';
import type { Disk } from '../disk/disk.ts';
import { type Format, readStateFile, writeStateFile } from '../disk/state-file.ts';
import type { Log, Projection } from '../log/contracts.ts';
import { Label } from '../record/entry.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import type { EntryWriter } from '../record/entry-writer.ts';
import type { ReplayStatus } from '../../crds/events.ts';
import type { Place } from './query.ts';

const FORMAT: Format = { magic: 'WRPL', version: 1 };
const FILE_NAME = 'replays.state';
const ENDED_JOBS_MAX = 20;
/** No sink's name can be this target. */
const PROGRESS_LABEL = new Label({ space: 'internal', name: 'replay', contentType: '', target: '(replay)' });

export interface ReplayJob extends Omit<ReplayStatus, 'replica' | 'progress'> {
  /** Set when it replays only the entries at these positions. */
  positions?: number[] | undefined;
  startPosition: number;
  /** The log's end when it began, so that it never meets its own copies. */
  endPosition: number;
  /** From here on the log had all its records when the replay began. */
  wholeFromPosition: number;
  /** The next record to look at. */
  next: Place;
  /** Where its latest copies lie. */
  copies: { position: number; endPosition: number };
}

type Progress = Pick<ReplayJob, 'id' | 'next' | 'replayed'>;

interface Stored {
  /** `jobs` have the progress that the log holds before this position. */
  position: number;
  jobs: ReplayJob[];
}

export function addProgress(entry: EntryWriter, progress: Progress): void {
  entry.beginRun(PROGRESS_LABEL);
  entry.addRecord(Buffer.from(JSON.stringify(progress)));
}

export class ReplayJobs implements Projection {
  /** Oldest first. */
  all: ReplayJob[] = [];
  /** Undefined while the file names no running replay. */
  savedPosition: number | undefined;
  readonly #log: Log;
  readonly #disk: Disk;
  readonly #path: string;
  readonly #saves = new Mutex();

  constructor(log: Log, disk: Disk, dataDirectory: string, logger: Logger) {
    this.#log = log;
    this.#disk = disk;
    this.#path = join(dataDirectory, FILE_NAME);
    const file = readStateFile(this.#path, FORMAT, disk);
    if (file.state === 'damaged')
      logger.warn(`${FILE_NAME} is damaged: any replay that was running has ended`);
    if (file.state === 'whole') {
      const { position, jobs } = JSON.parse(file.payload.toString()) as Stored;
      this.all = jobs;
      for (const job of this.running) {
        this.savedPosition = Math.min(position, log.durablePosition);
        // The log may have lost its end.
        job.endPosition = Math.min(job.endPosition, log.durablePosition);
        job.copies.endPosition = Math.min(job.copies.endPosition, log.durablePosition);
      }
    }
    void log.project(this, this.savedPosition ?? log.durablePosition);
  }

  get running(): ReplayJob[] {
    return this.all.filter(({ state }) => state === 'running');
  }

  /** It is durable when this resolves, and unknown if this rejects. */
  async add(job: ReplayJob): Promise<void> {
    const forgotten = this.all.filter(({ state }) => state !== 'running').slice(0, -ENDED_JOBS_MAX);
    this.all = [...this.all.filter((each) => !forgotten.includes(each)), job];
    this.savedPosition ??= this.#log.durablePosition;
    try {
      await this.save(this.#log.durablePosition);
    } catch (error) {
      this.all = this.all.filter((each) => each !== job);
      throw error;
    }
  }

  apply(entry: EntryReader): void {
    if (this.savedPosition === undefined) return;
    while (entry.nextRun()) {
      if (entry.label.target !== PROGRESS_LABEL.target || !entry.nextRecord()) continue;
      const progress = JSON.parse(entry.bytes.toString('utf8', entry.valueStart, entry.valueEnd)) as Progress;
      const job = this.all.find(({ id }) => id === progress.id);
      if (!job || job.replayed >= progress.replayed) continue;
      Object.assign(job, progress, { copies: { position: entry.position, endPosition: entry.endPosition } });
    }
  }

  save(position: number): Promise<void> {
    return this.#saves.run(async () => {
      const anyRuns = this.running.length > 0;
      if (this.savedPosition === undefined && !anyRuns) return;
      const payload = Buffer.from(JSON.stringify({ position, jobs: this.all } satisfies Stored));
      await writeStateFile(this.#path, FORMAT, payload, this.#disk);
      this.savedPosition = anyRuns ? position : undefined;
    });
  }
}
