// What delivery remembers of each sink besides its cursor and its retry queue, in the file `sinks.state`.
import { hash } from 'node:crypto';
import { join } from 'node:path';
import { type SinkSpec, sinkKind } from '../../crds/sink.ts';
import { Mutex } from '../base/mutex.ts';
import type { Disk } from '../disk/disk.ts';
import { readStateFile, writeStateFile } from '../disk/state-file.ts';
import type { Log } from '../log/contracts.ts';
import type { Place } from './settled-ahead.ts';

const FORMAT = { magic: 'WSNK', version: 1 };
/** The fields that say where a sink's records go, in whichever kind has them. */
const ADDRESS_FIELDS = [
  'url',
  'endpoint',
  'address',
  'brokers',
  'channel',
  'path',
  'topic',
  'index',
  'table',
];

export interface SinkState {
  /** A hash of the address at which it last took a record. */
  tookAt?: string;
  /** Records that `weir skip` made dead letters by id, until the cursor has passed them. */
  skipped: (Place & { runId: string })[];
}

interface Saved {
  logId: string;
  sinks: [identity: string, state: SinkState][];
}

export function addressOf(spec: SinkSpec): string {
  const kind = sinkKind(spec);
  const fields = spec[kind] as Record<string, unknown>;
  return hash('sha256', JSON.stringify([kind, ...ADDRESS_FIELDS.map((name) => fields[name])])).slice(0, 16);
}

export class SinkStates {
  readonly #path: string;
  readonly #logId: string;
  readonly #disk: Disk;
  readonly #sinks: Map<string, SinkState>;
  readonly #saves = new Mutex();

  /** Without the file, sinks are only trusted less, and skipped records are offered again. */
  constructor(dataDirectory: string, log: Pick<Log, 'id' | 'runs'>, disk: Disk) {
    this.#path = join(dataDirectory, 'sinks.state');
    this.#logId = log.id;
    this.#disk = disk;
    const file = readStateFile(this.#path, FORMAT, disk);
    const saved: Saved | undefined = file.state === 'whole' ? JSON.parse(file.payload.toString()) : undefined;
    this.#sinks = new Map(saved?.logId === log.id ? saved.sinks : []);
    // In a directory that was copied while it ran, a place may have gone to another record.
    for (const state of this.#sinks.values())
      state.skipped = state.skipped.filter(({ position, runId }) => log.runs.at(position).id === runId);
  }

  get idle(): Promise<unknown> {
    return this.#saves.idle;
  }

  of(identity: string): SinkState {
    const state = this.#sinks.get(identity) ?? { skipped: [] };
    this.#sinks.set(identity, state);
    return state;
  }

  /** Forgets all others. Returns whether there were any. */
  retain(identities: readonly string[]): boolean {
    const others = [...this.#sinks.keys()].filter((identity) => !identities.includes(identity));
    for (const identity of others) this.#sinks.delete(identity);
    return others.length > 0;
  }

  save(): Promise<void> {
    return this.#saves.run(() => {
      const saved: Saved = { logId: this.#logId, sinks: [...this.#sinks] };
      return writeStateFile(this.#path, FORMAT, Buffer.from(JSON.stringify(saved)), this.#disk);
    });
  }
}
