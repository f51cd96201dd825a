import { join } from 'node:path';
import type { Logger } from 'pino';
import { localDisk } from '../disk/disk.ts';
import { type Format, readStateFile, writeStateFile } from '../disk/state-file.ts';
import type { IntakeMode } from './source-set.ts';
import { Mutex } from '../base/mutex.ts';

const FORMAT: Format = { magic: 'WDRN', version: 1 };

/** `unready` fails /readyz with the intake still open, so that endpoints move away first. */
export type DrainStage = 'serving' | 'unready' | 'loopback' | 'closed';

/** In the order of a drain. */
const MODES: Record<DrainStage, IntakeMode> = {
  serving: 'open',
  unready: 'open',
  loopback: 'loopback',
  closed: 'closed',
};

const STAGES = Object.keys(MODES);

/** Only a cancel goes back. A late or repeated request must not reopen a replica that is marked as drained. */
function stageAfter(current: DrainStage, requested: DrainStage): DrainStage {
  return requested === 'serving' || STAGES.indexOf(requested) > STAGES.indexOf(current) ? requested : current;
}

/** How far a drain has gone. It is kept on disk, so that a replica that restarts does not open again. */
export class Drain {
  stage: DrainStage;
  /** Called whenever the stage is applied. */
  onStage: (stage: DrainStage) => void = () => {};
  readonly #directory: string;
  readonly #logger: Logger;
  readonly #setMode: (mode: IntakeMode) => Promise<void>;
  #savedStage: DrainStage;
  #mode: IntakeMode | undefined;
  #shutDown = false;
  readonly #saves = new Mutex();
  readonly #changes = new Mutex();

  constructor(dataDirectory: string, logger: Logger, setMode: (mode: IntakeMode) => Promise<void>) {
    this.#directory = dataDirectory;
    this.#logger = logger;
    this.#setMode = setMode;
    const file = readStateFile(join(dataDirectory, 'drain'), FORMAT);
    if (file.state === 'whole') this.#savedStage = file.payload.toString() as DrainStage;
    else this.#savedStage = file.state === 'missing' ? 'serving' : 'closed';
    this.stage = process.env.WEIR_START_DRAINING === 'true' ? 'closed' : this.#savedStage;
    if (this.stage !== 'serving')
      logger.warn('this replica is being drained; DELETE /drain puts it back in service');
  }

  /** Whether every source has stopped. */
  get intakeClosed(): boolean {
    return this.stage === 'closed' && this.#mode === 'closed';
  }

  /** Resolves once the stage is on disk. Sources may still be stopping then. */
  request(requested: DrainStage): Promise<void> {
    return this.#saves.run(async () => {
      const stage = stageAfter(this.#savedStage, requested);
      const path = join(this.#directory, 'drain');
      if (stage !== this.#savedStage) {
        if (stage !== 'serving') await writeStateFile(path, FORMAT, Buffer.from(stage));
        else localDisk.remove(path);
        await localDisk.syncDirectory(this.#directory);
        this.#savedStage = stage;
        this.#logger.info({ stage }, 'the drain stage has changed');
      }
      if (!this.#shutDown) this.stage = stageAfter(this.stage, stage);
      this.apply().catch((error: Error) => this.#logger.error(error.message));
    });
  }

  /** Closes the intake for good, at shutdown. That is no drain, so the next start serves again. */
  close(): Promise<void> {
    this.#shutDown = true;
    this.stage = 'closed';
    return this.apply();
  }

  /** Brings the sources in line with the stage. */
  apply(): Promise<void> {
    return this.#changes.run(async () => {
      this.onStage(this.stage);
      const mode = MODES[this.stage];
      if (mode === this.#mode) return;
      this.#mode = undefined;
      await this.#setMode(mode);
      this.#mode = mode;
    });
  }
}
