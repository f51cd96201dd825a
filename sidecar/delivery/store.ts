// Records that have left the log without being delivered. They are in one of two states: dead letters that
// no sink takes, in `dead/<first id>.letters`, and records that wait for a retry, in
// `retry/<sink>.<first id>.waiting`. Each file is a state file, so it is only ever replaced whole. Its
// parts are sealed one by one too, so that damage costs only the part it hits.
//
//   payload = sealed summary, sealed part* (see store-parts.ts)
//   summary = f64 records, f64 lastId, f64 throughPosition, 16 bytes logId
import { join } from 'node:path';
import type { Logger } from 'pino';
import { NO_BYTES } from '../base/bytes.ts';
import { invariant } from '../base/invariant.ts';
import { Mutex } from '../base/mutex.ts';
import type { Disk } from '../disk/disk.ts';
import { SEAL_BYTES, seal, unseal, writeStateFile } from '../disk/state-file.ts';
import type { LogRecord } from '../record/entry.ts';
import { EntryReader } from '../record/entry-reader.ts';
import { EntryWriter } from '../record/entry-writer.ts';
import { type PackableRecord, type PartRecord, partRecord, readParts, sealParts } from './store-parts.ts';

const FILE_FORMAT = { magic: 'WDLF', version: 1 };
const SUMMARY_FORMAT = { magic: 'WDLS', version: 1 };
const SUMMARY_BYTES = 40;
const ID_BYTES = 8;
const ID_DIGITS = 16;
/** New records join the last file while its own, unpacked, are smaller than this; adding one rewrites it. */
const TOP_UP_BYTES_MAX = 128 * 1024;
/** Past this many, producers are summed under one name, so that memory stays bounded. */
const PRODUCERS_MAX = 4096;
const OTHER_PRODUCERS = '(others)';

/** A record in the form in which it is written. */
export interface EncodedRecord extends PackableRecord {
  /** Its number in this store, which is not the record's own id. */
  id: number;
  producer: string;
}

type Charge = Pick<EncodedRecord, 'producer' | 'storedBytes'>;

export interface StoredRecord extends EncodedRecord {
  record: LogRecord;
  meta: Buffer;
}

export interface StoreFile {
  readonly firstId: number;
  lastId: number;
  records: number;
  bytes: number;
  /** What its records take in memory. Until it is read, its size stands in. */
  unpackedBytes: number;
  /** Whether its records are in `bytesByProducer`. They are from its first reading on. */
  charged: boolean;
}

export interface StoreOptions {
  directory: string;
  /** A file's name is these two around its first id. */
  prefix: string;
  suffix: string;
  logId: string;
  /** With it, short records of one entry are packed. Not for dead letters, whose files keep format version 1. */
  positionOf?: (meta: Buffer) => number;
  disk: Disk;
  logger: Logger;
  /** Stores that share it add up in it. */
  bytesByProducer: Map<string, number>;
}

export class RecordStore {
  records = 0;
  bytes = 0;
  lastId = 0;
  /** Every letter of the log before this position that belongs here has been added. */
  throughPosition = 0;
  readonly #options: StoreOptions;
  /** In the order of their ids. */
  readonly #files = new Set<StoreFile>();
  #last: StoreFile | undefined;
  #confirmed = false;
  readonly #writes = new Mutex();

  constructor(options: StoreOptions) {
    const { disk, directory, prefix, suffix } = options;
    this.#options = options;
    for (const name of disk.list(directory).sort()) {
      const digits = name.slice(prefix.length, prefix.length + ID_DIGITS);
      if (!/^\d{16}$/.test(digits)) continue;
      const firstId = Number(digits);
      if (name === prefix + digits + suffix) this.#load(newFile(firstId, false));
      else if (name === `${prefix}${digits}${suffix}.new`) disk.remove(join(directory, name));
    }
  }

  /** A live view: it takes in what is added, and leaves out what is removed, while it is walked. */
  get files(): ReadonlySet<StoreFile> {
    return this.#files;
  }

  /** Resolves when the writes that have been asked for are over. */
  get idle(): Promise<unknown> {
    return this.#writes.idle;
  }

  /** A crash may have come between a file's rename and its directory's sync. Call it before relying on one. */
  async confirm(): Promise<void> {
    if (!this.#confirmed && this.#files.size > 0)
      await this.#options.disk.syncDirectory(this.#options.directory);
    this.#confirmed = true;
  }

  /** Gives the record the next id, unless it has one here already. */
  encode(record: LogRecord, meta: Buffer = NO_BYTES, id = ++this.lastId): EncodedRecord {
    const { label, key, headers, contentType, receivedAtMs } = record;
    const writer = new EntryWriter();
    const attributes = { key, headers, contentType: contentType === label.contentType ? '' : contentType };
    writer.beginRun(label, attributes, meta.length, receivedAtMs);
    meta.copy(writer.bytes, writer.metaStart);
    writer.addRecord(record.value);
    const payload = Buffer.allocUnsafe(ID_BYTES + writer.length);
    writer.bytes.copy(payload, payload.writeDoubleLE(id), 0, writer.length);
    writer.release();
    return {
      id,
      producer: label.producer,
      packPosition: this.#options.positionOf?.(meta),
      ...partRecord(payload),
    };
  }

  /** Resolves to their file once they are durable. Add records in the order in which they were encoded. */
  add(records: readonly EncodedRecord[], throughPosition: number): Promise<StoreFile> {
    return this.#writes.run(async () => {
      await this.#options.disk.makeDirectory(this.#options.directory);
      const last = this.#last;
      const lastId = last?.lastId ?? 0;
      invariant(
        records[0].id > lastId,
        'stored records are in the order of their ids',
        records[0].id,
        lastId,
      );
      const topUp = last && this.#files.has(last) && last.unpackedBytes < TOP_UP_BYTES_MAX;
      const file = topUp ? last : newFile(records[0].id, true);
      const earlier = topUp ? this.read(last) : [];
      await this.#write(file, earlier, [...earlier, ...records], throughPosition).catch((error) => {
        // The rename may have happened, and these records will be offered again.
        if (!topUp) this.#options.disk.remove(this.#pathOf(file));
        throw error;
      });
      this.#files.add(file);
      this.#last = file;
      this.throughPosition = throughPosition;
      return file;
    });
  }

  read(file: StoreFile): StoredRecord[] {
    // Records past `lastId` come from a write that has not succeeded.
    const records = this.#parse(file).filter(({ id }) => id <= file.lastId);
    file.unpackedBytes = unpackedBytesOf(records);
    if (!file.charged) this.#charge(records, 1);
    file.charged = true;
    return records;
  }

  /**
   * Replaces a file's records by what `change` makes of them, and resolves to those once that is durable.
   * Removing all of a file's records needs no free space.
   */
  rewrite<Kept extends EncodedRecord>(
    file: StoreFile,
    change: (records: StoredRecord[]) => Kept[],
  ): Promise<Kept[]> {
    return this.#writes.run(async () => {
      if (!this.#files.has(file)) return change([]);
      const before = this.read(file);
      const kept = change(before);
      if (kept.length > 0) await this.#write(file, before, kept, this.throughPosition);
      else await this.#remove(file, before);
      return kept;
    });
  }

  async #remove(file: StoreFile, before: readonly Charge[]): Promise<void> {
    this.#options.disk.remove(this.#pathOf(file));
    await this.#options.disk.syncDirectory(this.#options.directory);
    this.#files.delete(file);
    this.#account(file, 0, 0);
    this.#charge(before, -1);
  }

  #pathOf({ firstId }: StoreFile): string {
    const { directory, prefix, suffix } = this.#options;
    return join(directory, prefix + String(firstId).padStart(ID_DIGITS, '0') + suffix);
  }

  #account(file: StoreFile, records: number, bytes: number): void {
    this.records += records - file.records;
    this.bytes += bytes - file.bytes;
    file.records = records;
    file.bytes = bytes;
  }

  #charge(records: readonly Charge[], sign: 1 | -1): void {
    const debts = this.#options.bytesByProducer;
    for (const { producer, storedBytes } of records) {
      const named = debts.has(producer) || (sign > 0 && debts.size < PRODUCERS_MAX);
      const name = named ? producer : OTHER_PRODUCERS;
      const bytes = (debts.get(name) ?? 0) + sign * storedBytes;
      if (bytes > 0) debts.set(name, bytes);
      else debts.delete(name);
    }
  }

  /** Replaces the records that were in the file `before`, and what their producers are charged. */
  async #write(
    file: StoreFile,
    before: readonly Charge[],
    records: readonly EncodedRecord[],
    throughPosition: number,
  ): Promise<void> {
    // Sealing changes the stored size of those that stay.
    const refunds = before.map(({ producer, storedBytes }) => ({ producer, storedBytes }));
    const lastId = records[records.length - 1].id;
    const summary = Buffer.alloc(SUMMARY_BYTES);
    summary.writeDoubleLE(records.length, 0);
    summary.writeDoubleLE(lastId, 8);
    summary.writeDoubleLE(throughPosition, 16);
    summary.write(this.#options.logId, 24, 'latin1');
    const payload = Buffer.concat([seal(SUMMARY_FORMAT, summary), ...sealParts(records)]);
    await writeStateFile(this.#pathOf(file), FILE_FORMAT, payload, this.#options.disk);
    file.lastId = lastId;
    file.unpackedBytes = unpackedBytesOf(records);
    this.#account(file, records.length, SEAL_BYTES + payload.length);
    this.#charge(refunds, -1);
    this.#charge(records, 1);
  }

  /** Reads only the summary, unless that is damaged. */
  #load(file: StoreFile): void {
    const path = this.#pathOf(file);
    const head = Buffer.alloc(2 * SEAL_BYTES + SUMMARY_BYTES);
    const opened = this.#options.disk.open(path, 'read');
    opened.read(head, 0, head.length, 0);
    const bytes = opened.size();
    opened.close();
    file.unpackedBytes = bytes;
    const summary = unseal(SUMMARY_FORMAT, head.subarray(SEAL_BYTES), path);
    if (summary.state === 'whole') {
      file.lastId = summary.payload.readDoubleLE(8);
      this.#account(file, summary.payload.readDoubleLE(0), bytes);
      if (summary.payload.toString('latin1', 24) === this.#options.logId) {
        this.throughPosition = Math.max(this.throughPosition, summary.payload.readDoubleLE(16));
      }
    } else {
      const records = this.#parse(file);
      file.lastId = records.at(-1)?.id ?? file.firstId;
      this.#account(file, records.length, bytes);
    }
    this.lastId = Math.max(this.lastId, file.lastId);
    this.#files.add(file);
    this.#last = file;
  }

  #parse(file: StoreFile): StoredRecord[] {
    const path = this.#pathOf(file);
    const bytes = this.#options.disk.readFile(path);
    // A removal whose directory is still being synced.
    if (!bytes) return [];
    const whole = unseal(FILE_FORMAT, bytes, path).state === 'whole';
    const entry = new EntryReader();
    const records = readParts(bytes, 2 * SEAL_BYTES + SUMMARY_BYTES, path).map(({ payload, storedBytes }) => {
      entry.wrap(payload, ID_BYTES, payload.length).nextRun();
      entry.nextRecord();
      const meta = payload.subarray(entry.metaStart, entry.metaEnd);
      const { producer } = entry.label;
      const packPosition = this.#options.positionOf?.(meta);
      return {
        id: payload.readDoubleLE(0),
        producer,
        payload,
        storedBytes,
        packPosition,
        record: entry.record(),
        meta,
      };
    });
    if (!whole && records.length < file.records) {
      const lost = file.records - records.length;
      const message = 'a file of dead letters or waiting records is damaged; the others in it are kept';
      this.#options.logger.error({ path, lost }, message);
      this.#account(file, records.length, bytes.length);
    }
    return records;
  }
}

export function unpackedBytesOf(records: readonly PartRecord[]): number {
  return records.reduce((sum, { payload }) => sum + payload.length, 0);
}

function newFile(firstId: number, charged: boolean): StoreFile {
  return { firstId, lastId: firstId, records: 0, bytes: 0, unpackedBytes: 0, charged };
}
