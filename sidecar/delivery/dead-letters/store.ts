// The dead letters that no sink takes, in `dead/<first id>.letters`. Each file is a state file, so it is
// only ever replaced whole. Its parts are sealed one by one too, so that damage costs only the part it hits.
//
//   payload = sealed summary, sealed letter*
//   summary = f64 records, f64 lastId, f64 throughPosition, 16 bytes logId
//   letter  = f64 id, an entry of one record
import { join } from 'node:path';
import type { Logger } from 'pino';
import type { Disk } from '../../disk/disk.ts';
import type { LogRecord } from '../../record/entry.ts';
import { EntryReader } from '../../record/entry-reader.ts';
import { EntryWriter } from '../../record/entry-writer.ts';
import { seal, unseal, writeStateFile } from '../../disk/state-file.ts';
import { Mutex } from '../../base/mutex.ts';

const FILE_FORMAT = { magic: 'WDLF', version: 1 };
const SUMMARY_FORMAT = { magic: 'WDLS', version: 1 };
const LETTER_FORMAT = { magic: 'WDLL', version: 1 };
const FILE_NAME = /^(\d{16})\.letters$/;
const SEAL_BYTES = 16;
const SUMMARY_BYTES = 40;
const ID_BYTES = 8;
/** New letters join the last file while it is smaller than this; adding one rewrites it. */
const TOP_UP_BYTES_MAX = 128 * 1024;

export interface HeldLetter {
  id: number;
  record: LogRecord;
  sealed: Buffer;
}

export interface LetterFile {
  readonly firstId: number;
  lastId: number;
  records: number;
  bytes: number;
}

export interface StoreOptions {
  directory: string;
  logId: string;
  disk: Disk;
  logger: Logger;
}

export class DeadLetterStore {
  records = 0;
  bytes = 0;
  lastId = 0;
  /** Every letter of the log before this position that belongs here has been added. */
  throughPosition = 0;
  readonly #options: StoreOptions;
  /** In the order of their ids. */
  readonly #files = new Set<LetterFile>();
  #last: LetterFile | undefined;
  #confirmed = false;
  readonly #turns = new Mutex();

  constructor(options: StoreOptions) {
    this.#options = options;
    for (const name of options.disk.list(options.directory).sort()) {
      const firstId = Number(FILE_NAME.exec(name)?.[1]);
      if (firstId) this.#load({ firstId, lastId: firstId, records: 0, bytes: 0 });
      else if (name.endsWith('.letters.new')) options.disk.remove(join(options.directory, name));
    }
  }

  /** A live view: it takes in what is added, and leaves out what is removed, while it is walked. */
  get files(): ReadonlySet<LetterFile> {
    return this.#files;
  }

  /** A crash may have come between a file's rename and its directory's sync. Call it before relying on one. */
  async confirm(): Promise<void> {
    if (!this.#confirmed && this.#files.size > 0)
      await this.#options.disk.syncDirectory(this.#options.directory);
    this.#confirmed = true;
  }

  /** Gives the record its id, and the form in which `add` takes it. */
  encode(record: LogRecord): Buffer {
    const writer = new EntryWriter();
    writer.beginRun(record.label, record, 0, record.receivedAtMs);
    writer.addRecord(record.value);
    const payload = Buffer.allocUnsafe(ID_BYTES + writer.length);
    writer.bytes.copy(payload, payload.writeDoubleLE(++this.lastId), 0, writer.length);
    writer.release();
    return seal(LETTER_FORMAT, payload);
  }

  /** Resolves once they are durable. They are the latest to have been encoded. */
  add(letters: readonly Buffer[], throughPosition: number): Promise<void> {
    return this.#turns.run(async () => {
      await this.#options.disk.makeDirectory(this.#options.directory);
      const last = this.#last;
      const topUp = last && this.#files.has(last) && last.bytes < TOP_UP_BYTES_MAX;
      const file = topUp ? last : { firstId: idOf(letters[0]), lastId: 0, records: 0, bytes: 0 };
      const earlier = topUp ? this.read(last).map(({ sealed }) => sealed) : [];
      await this.#write(file, earlier.concat(letters), throughPosition).catch((error) => {
        // The rename may have happened, and these letters will be offered again.
        if (!topUp) this.#options.disk.remove(this.#pathOf(file));
        throw error;
      });
      this.#files.add(file);
      this.#last = file;
      this.throughPosition = throughPosition;
    });
  }

  read(file: LetterFile): HeldLetter[] {
    // Letters past `lastId` come from a write that has not succeeded.
    return this.#parse(file).filter(({ id }) => id <= file.lastId);
  }

  /** Removing all of a file's letters needs no free space. */
  remove(file: LetterFile, ids: ReadonlySet<number>): Promise<void> {
    return this.#turns.run(async () => {
      const kept = this.read(file).filter(({ id }) => !ids.has(id));
      if (kept.length > 0) {
        const letters = kept.map(({ sealed }) => sealed);
        return this.#write(file, letters, this.throughPosition);
      }
      this.#options.disk.remove(this.#pathOf(file));
      this.#files.delete(file);
      this.#account(file, 0, 0);
      await this.#options.disk.syncDirectory(this.#options.directory);
    });
  }

  #pathOf({ firstId }: LetterFile): string {
    return join(this.#options.directory, `${String(firstId).padStart(16, '0')}.letters`);
  }

  #account(file: LetterFile, records: number, bytes: number): void {
    this.records += records - file.records;
    this.bytes += bytes - file.bytes;
    file.records = records;
    file.bytes = bytes;
  }

  async #write(file: LetterFile, letters: readonly Buffer[], throughPosition: number): Promise<void> {
    const lastId = idOf(letters[letters.length - 1]);
    const summary = Buffer.alloc(SUMMARY_BYTES);
    summary.writeDoubleLE(letters.length, 0);
    summary.writeDoubleLE(lastId, 8);
    summary.writeDoubleLE(throughPosition, 16);
    summary.write(this.#options.logId, 24, 'latin1');
    const payload = Buffer.concat([seal(SUMMARY_FORMAT, summary), ...letters]);
    await writeStateFile(this.#pathOf(file), FILE_FORMAT, payload, this.#options.disk);
    file.lastId = lastId;
    this.#account(file, letters.length, SEAL_BYTES + payload.length);
  }

  /** Reads only the summary, unless that is damaged. */
  #load(file: LetterFile): void {
    const path = this.#pathOf(file);
    const head = Buffer.alloc(2 * SEAL_BYTES + SUMMARY_BYTES);
    const opened = this.#options.disk.open(path, 'read');
    opened.read(head, 0, head.length, 0);
    const bytes = opened.size();
    opened.close();
    const summary = unseal(SUMMARY_FORMAT, head.subarray(SEAL_BYTES), path);
    if (summary.state === 'whole') {
      file.lastId = summary.payload.readDoubleLE(8);
      this.#account(file, summary.payload.readDoubleLE(0), bytes);
      if (summary.payload.toString('latin1', 24) === this.#options.logId) {
        this.throughPosition = Math.max(this.throughPosition, summary.payload.readDoubleLE(16));
      }
    } else {
      const letters = this.#parse(file);
      file.lastId = letters.at(-1)?.id ?? file.firstId;
      this.#account(file, letters.length, bytes);
    }
    this.lastId = Math.max(this.lastId, file.lastId);
    this.#files.add(file);
    this.#last = file;
  }

  #parse(file: LetterFile): HeldLetter[] {
    const path = this.#pathOf(file);
    const bytes = this.#options.disk.readFile(path) ?? Buffer.alloc(0);
    const whole = unseal(FILE_FORMAT, bytes, path).state === 'whole';
    const letters: HeldLetter[] = [];
    const entry = new EntryReader();
    const first = 2 * SEAL_BYTES + SUMMARY_BYTES;
    for (let at = first; at >= 0 && at < bytes.length; ) {
      const letter = unseal(LETTER_FORMAT, bytes.subarray(at), path);
      if (letter.state !== 'whole') {
        at = bytes.indexOf(LETTER_FORMAT.magic, at + 1);
        continue;
      }
      const sealed = bytes.subarray(at, at + SEAL_BYTES + letter.payload.length);
      entry.wrap(letter.payload, ID_BYTES, letter.payload.length).nextRun();
      entry.nextRecord();
      letters.push({ id: idOf(sealed), record: entry.record(), sealed });
      at += sealed.length;
    }
    if (!whole && letters.length < file.records) {
      const lost = file.records - letters.length;
      this.#options.logger.error(
        { path, lost },
        'a file of dead letters is damaged; the others in it are kept',
      );
      this.#account(file, letters.length, bytes.length);
    }
    return letters;
  }
}

function idOf(sealed: Buffer): number {
  return sealed.readDoubleLE(SEAL_BYTES);
}
