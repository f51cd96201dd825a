// One process with the log: its own replica, or an adopter. The log, the ingress, the cursors and all of
// the bucket are the real ones. The sink is a set, and one state file stands for all the others.
import assert from 'node:assert/strict';
import { basename, dirname } from 'node:path';
import { pino } from 'pino';
import { carryRecords } from '../../../sidecar/app/carry.ts';
import { BucketLog, type BucketLogOptions } from '../../../sidecar/bucket/bucket-log.ts';
import { FencedError, readHead } from '../../../sidecar/bucket/ownership.ts';
import { Requests, StoreHealth } from '../../../sidecar/bucket/requests.ts';
import { readStateFile, writeStateFile } from '../../../sidecar/disk/state-file.ts';
import { watchable } from '../../../sidecar/disk/watch.ts';
import type { Cursor } from '../../../sidecar/flow/contracts.ts';
import { type Engine, type EngineOptions, openEngine } from '../../../sidecar/ingress/engine.ts';
import { openLog } from '../../../sidecar/log/open.ts';
import { PendingReadError } from '../../../sidecar/log/pending-read.ts';
import { plainTerms } from '../../../sidecar/log/terms-file.ts';
import { Label, type LogRecord } from '../../../sidecar/record/entry.ts';
import type { Random } from '../../support/random.ts';
import type { SimulatedClock } from '../clock.ts';
import type { SimulatedDisk } from '../disk.ts';
import type { SimulatedStore } from './store.ts';

export const ORDINAL = 1;
export const RETENTION_MS = 1500;
const DIRECTORY = '/data';
const LOG_BYTES = 1 << 20;
const NOTES = { magic: 'WNTS', version: 1 };
const NOTES_PATH = `${DIRECTORY}/notes/position`;
const EVENTS = new Label({ name: 'events', contentType: 'text/plain' });
const logger = pino({ level: 'silent' });

export interface World {
  random: Random;
  clock: SimulatedClock;
  store: SimulatedStore;
  sinkIsUp: boolean;
  nextRecord(): Buffer;
  acknowledge(record: Buffer, level: 'replicated' | 'durable', disk: SimulatedDisk): void;
  deliver(record: LogRecord, log: Engine['log']): void;
  violate(error: unknown): void;
}

/** The simulated disk has no directories, only files whose names have slashes. */
function mountTree(device: SimulatedDisk) {
  const disk = device.mount();
  const under = (directory: string) => device.paths().filter((path) => path.startsWith(`${directory}/`));
  const childOf = (directory: string, path: string): string =>
    dirname(path) === directory ? basename(path) : childOf(directory, dirname(path));
  return watchable({
    ...disk,
    list: (directory) => [...new Set(under(directory).map((path) => childOf(directory, path)))],
    kindOf: (path) =>
      device.paths().includes(path) ? 'file' : under(path).length > 0 ? 'directory' : undefined,
    removeDirectory: (directory) => under(directory).forEach((path) => disk.remove(path)),
  });
}

export class Process {
  stalledUntilMs = 0;
  state: 'starting' | 'running' | 'stopping' | 'ended' = 'starting';
  wasFenced = false;
  engine: Engine | undefined;
  readonly device: SimulatedDisk;
  readonly #world: World;
  readonly #isAdopter: boolean;
  readonly #disk;
  #copy: BucketLog | undefined;
  #notes: Promise<unknown> | undefined;

  constructor(world: World, device: SimulatedDisk, isAdopter: boolean) {
    this.#world = world;
    this.device = device;
    this.#isAdopter = isAdopter;
    this.#disk = mountTree(device);
    this.#start().catch(this.#fail);
  }

  readonly after = (delayMs: number, callback: () => void) =>
    this.#world.clock.after(delayMs, () => this.state === 'ended' || callback());

  get isDelivered() {
    const { log, ledger } = this.engine as Engine;
    return log.replicatedPosition === log.tailPosition && ledger.neededPosition === log.tailPosition;
  }

  kill() {
    this.state = 'ended';
    this.device.mount();
  }

  /** As at SIGTERM. */
  async stop() {
    if (this.state !== 'running') return;
    this.state = 'stopping';
    const { log, ledger } = this.engine as Engine;
    try {
      await this.#notes;
      await log.flush();
      if (this.#isAdopter) await this.#copy?.clean();
      await ledger.save();
      await log.close();
      await this.#copy?.release();
      this.kill();
    } catch (error) {
      this.#fail(error);
    }
  }

  /** An adopter writes too, as it would a dead letter, but nobody is told. */
  write(ack: 'replicated' | 'durable') {
    const { random } = this.#world;
    if (this.state !== 'running') return;
    const queue = (this.engine as Engine).ingress.intake({ ack, timeoutMs: 20_000 }).connect<Buffer[]>({
      settle: (records, refusal) => {
        if (refusal || this.state === 'ended' || this.#isAdopter) return;
        for (const record of records) this.#world.acknowledge(record, ack, this.device);
      },
      resume() {},
    });
    // A large request is written in pieces, which lie in several chunks.
    const records = Array.from({ length: random.chance(0.04) ? 60 : 1 + random.below(3) }, () =>
      this.#world.nextRecord(),
    );
    const batch = queue.open('events', Buffer.concat(records).length);
    if (batch) {
      batch.beginRun(EVENTS);
      for (const record of records) batch.addRecord(record);
      queue.push(batch, records);
    }
    queue.close();
  }

  readonly #fail = (error: unknown) => {
    if (this.state === 'ended') return;
    this.wasFenced = error instanceof FencedError || (error as Error).name === 'AbortError';
    // Until the bucket has a state, only the disk that began the log may come back to it.
    if (!this.wasFenced && !/hold different logs/.test(String(error))) this.#world.violate(error);
    this.kill();
  };

  async #start() {
    const { clock, random, store } = this.#world;
    const disk = this.#disk;
    const engineOptions: EngineOptions = {
      dataDirectory: DIRECTORY,
      sizeBytes: LOG_BYTES,
      retentionMs: RETENTION_MS,
      termLength: 64 * 1024,
      disk,
      termsStore: () => ({ find: () => undefined, create: (_, length) => plainTerms(length), remove() {} }),
      now: clock.now,
      logger,
      fail: this.#fail,
      thresholds: { pauseAbove: 0.8, resumeBelow: 0.65 },
      inFlightBytesMax: LOG_BYTES,
      connectionsMax: 1000,
    };
    const bucket = {
      store: store.connect(this),
      health: new StoreHealth(logger),
      clock: { now: clock.now, after: this.after },
      now: clock.now,
      random: random.fraction,
    };
    const options: BucketLogOptions = {
      ...engineOptions,
      disk,
      bucket,
      ordinal: ORDINAL,
      replica: this.#isAdopter ? 0 : ORDINAL,
      pipeline: { name: 'simulated', namespace: 'default' },
      recover: async () => (await openLog(engineOptions)).close(),
      flushIntervalMs: random.pick([10, 50, 250]),
      takeoverAfterMs: 3000,
      sizeBytes: 64 * LOG_BYTES,
      memoryBytes: LOG_BYTES,
      diskBytes: random.pick([LOG_BYTES / 8, LOG_BYTES]),
    };
    if (this.#isAdopter) {
      // It does not wait for silence: a wrong moment may cost duplicates, and must cost nothing else.
      const seen = await readHead(new Requests(bucket, new AbortController().signal), ORDINAL);
      this.#copy = seen?.head.state && (await BucketLog.adopt(options, seen));
    } else this.#copy = await BucketLog.own(options);
    const copy = this.#copy;
    if (!copy) return this.kill();
    const engine = (this.engine = await openEngine({ ...engineOptions, remote: copy }));
    const { log, ledger, ingress } = engine;
    this.#checkNotes(log.durablePosition);
    const summary = () => {
      const backlogRecords = ledger.cursors.some(({ hasBacklog }) => hasBacklog) ? 1 : 0;
      return { backlogRecords, backlogBytes: 0, deadLetters: 0 };
    };
    await copy.start(log, { summary, save: () => ledger.save() });
    const [cursor] = ledger.configure([{ name: 'out', topics: ['events'], streams: [] }], []);
    const internalInput = ingress.intake({ ack: 'durable', ungated: true, skipSteps: true });
    await carryRecords(
      { dataDirectory: DIRECTORY, internalInput, logger },
      log,
      () => copy.replicate(),
      disk,
    );
    if (this.state !== 'starting') return;
    this.state = 'running';
    this.#tick(engine, cursor, log.reader(cursor.position), log.durablePosition);
  }

  #tick(engine: Engine, cursor: Cursor, reader: ReturnType<Engine['log']['reader']>, notedPosition: number) {
    const { log, ledger, ingress } = engine;
    if (this.state !== 'running') return;
    try {
      log.maintain();
      ingress.review();
      for (let entry = this.#world.sinkIsUp && reader.next(); entry; entry = reader.next()) {
        while (entry.nextRun()) while (entry.nextRecord()) this.#world.deliver(entry.record(), log);
      }
      assert.equal(log.damage.bytes, 0, 'a part of the log is missing from the bucket');
    } catch (error) {
      if (!(error instanceof PendingReadError)) return this.#fail(error);
    }
    cursor.advance(reader.position, new Map());
    ledger.save().catch(this.#fail);
    const notes = log.durablePosition > notedPosition && !this.#notes;
    if (notes)
      this.#notes = this.#writeNotes(log.durablePosition).then(() => (this.#notes = undefined), this.#fail);
    const noted = notes ? log.durablePosition : notedPosition;
    this.after(100 + this.#world.random.below(100), () => this.#tick(engine, cursor, reader, noted));
  }

  /** A position, repeated so that the file is sometimes too large to lie in the head. */
  #writeNotes(position: number) {
    const text = `${position},`.repeat(this.#world.random.pick([1, 1, 20_000]));
    return writeStateFile(NOTES_PATH, NOTES, Buffer.from(text), this.#disk);
  }

  #checkNotes(endPosition: number) {
    const file = readStateFile(NOTES_PATH, NOTES, this.#disk);
    assert.notEqual(file.state, 'damaged', 'a state file is not whole');
    if (file.state === 'whole')
      assert.ok(
        Number.parseInt(file.payload.toString('latin1', 0, 20), 10) <= endPosition,
        'the state leads the log',
      );
  }
}
