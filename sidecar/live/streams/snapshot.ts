// The table of streams outlives the segments that built it, so it is kept twice: `state-a` and `state-b`.
// They are overwritten in place, one after the other, in space that was allocated beforehand. One is
// whole at any time, and a full disk cannot stop the save that retention waits for.
//
//   at 0     head, sealed: f64 serial, f64 position up to which no stream has changed since the body
//   at 4096  body, sealed: f64 serial, f64 position, f64 last id, f64 oldest position indexed,
//            f64 count, stretch*, f64 count, stream*
//
//   | On disk                    | At start                                            |
//   | both whole                 | load the later one                                  |
//   | one damaged or missing     | load the other, and write both again                |
//   | head damaged, body whole   | load the body, and replay from its own position     |
//   | both damaged or missing    | rebuild from the segments that remain               |
//   | a newer format             | refuse to start, and change nothing                 |
import { basename, join } from 'node:path';
import type { Disk } from '../../disk/disk.ts';
import { seal, unseal } from '../../disk/state-file.ts';
import { Fields } from './fields.ts';
import type { Listing } from './index/append-index.ts';
import { Stream } from './stream.ts';
import { type StreamTable, streamBytes } from './table.ts';

const HEAD_FORMAT = { magic: 'WSTH', version: 1 };
const BODY_FORMAT = { magic: 'WSTB', version: 1 };
const BODY_START = 4096;
const SPAN_BYTES = 16;
const RESERVE_STEP_BYTES = 64 * 1024;
const CLOSED = 1;
const DELETED = 2;
const OWN_LINEAGE = 4;

interface Copy {
  path: string;
  /** Of the body that it is known to hold whole; 0 for none. */
  serial: number;
  allocatedBytes: number;
}

export interface Loaded {
  position: number;
  listing: Listing;
  /** The copies that were there, and could not be read. */
  damaged: string[];
}

export class Snapshots {
  readonly #disk: Disk;
  readonly #directory: string;
  readonly #copies: Copy[];
  #serial = 0;
  #spanCount = 0;

  constructor(disk: Disk, directory: string) {
    this.#disk = disk;
    this.#directory = directory;
    this.#copies = ['state-a', 'state-b'].map((name) => ({
      path: join(directory, name),
      serial: 0,
      allocatedBytes: 0,
    }));
  }

  /** Whether both copies hold the latest body. */
  get redundant(): boolean {
    return this.#serial > 0 && this.#copies.every((copy) => copy.serial === this.#serial);
  }

  load(table: StreamTable): Loaded {
    const loaded: Loaded = { position: 0, listing: { retainedFrom: 0, spans: [] }, damaged: [] };
    let latest: Fields | undefined;
    for (const copy of this.#copies) {
      const bytes = this.#disk.readFile(copy.path);
      if (!bytes) continue;
      copy.allocatedBytes = bytes.length;
      const head = unseal(HEAD_FORMAT, bytes, copy.path);
      const body = unseal(BODY_FORMAT, bytes.subarray(BODY_START), copy.path);
      if (body.state !== 'whole') {
        loaded.damaged.push(copy.path);
        continue;
      }
      const fields = new Fields(body.payload);
      copy.serial = fields.number();
      let position = fields.number();
      if (head.state === 'whole' && head.payload.readDoubleLE(0) === copy.serial) {
        position = Math.max(position, head.payload.readDoubleLE(8));
      }
      if (copy.serial < this.#serial || (copy.serial === this.#serial && position < loaded.position))
        continue;
      this.#serial = copy.serial;
      loaded.position = position;
      latest = fields;
    }
    if (latest) loaded.listing = decode(latest, table);
    this.#spanCount = loaded.listing.spans.length;
    return loaded;
  }

  /** Makes sure that a table of this size can be saved, however full the disk gets. */
  reserve(tableBytes: number): boolean {
    const neededBytes = BODY_START + tableBytes + this.#spanCount * SPAN_BYTES + RESERVE_STEP_BYTES / 4;
    for (const copy of this.#copies) {
      if (copy.allocatedBytes >= neededBytes) continue;
      const bytes = Math.ceil((neededBytes * 1.125) / RESERVE_STEP_BYTES) * RESERVE_STEP_BYTES;
      try {
        const file = this.#disk.open(copy.path, this.#exists(copy) ? 'update' : 'create');
        try {
          if (file.size() < bytes) file.allocate(bytes);
        } finally {
          file.close();
        }
      } catch {
        return false;
      }
      copy.allocatedBytes = bytes;
    }
    return true;
  }

  /** Takes the table as it is at the call. One save at a time. */
  save(position: number, table: StreamTable, listing: Listing): Promise<void> {
    this.#spanCount = listing.spans.length;
    this.reserve(table.bytes);
    return this.#write(position, seal(BODY_FORMAT, encode(++this.#serial, position, table, listing)));
  }

  /** Records that the body is still true at `position`. */
  confirm(position: number): Promise<void> {
    return this.#write(position, undefined);
  }

  #exists(copy: Copy): boolean {
    return this.#disk.list(this.#directory).includes(basename(copy.path));
  }

  async #write(position: number, body: Buffer | undefined): Promise<void> {
    const fields = new Fields(Buffer.allocUnsafe(16));
    fields.putNumber(this.#serial);
    fields.putNumber(position);
    const head = seal(HEAD_FORMAT, fields.bytes);
    await this.#disk.makeDirectory(this.#directory);
    // The better copy is overwritten last, once the other has replaced it.
    for (const copy of this.#copies.toSorted((one, other) => one.serial - other.serial)) {
      const fresh = copy.serial === 0;
      const exists = this.#exists(copy);
      const file = this.#disk.open(copy.path, exists ? 'update' : 'create');
      try {
        copy.serial = 0;
        if (body) file.write(body, 0, body.length, BODY_START);
        file.write(head, 0, head.length, 0);
        await file.sync();
        copy.allocatedBytes = file.size();
      } finally {
        file.close();
      }
      if (fresh) await this.#disk.syncDirectory(this.#directory);
      // A copy that was removed under us has no body yet.
      if (body || exists) copy.serial = this.#serial;
    }
  }
}

function encode(
  serial: number,
  position: number,
  table: StreamTable,
  { retainedFrom, spans }: Listing,
): Buffer {
  let bytes = 48 + spans.length * SPAN_BYTES;
  for (const stream of table.byName.values()) bytes += streamBytes(stream);
  const fields = new Fields(Buffer.allocUnsafe(bytes));
  for (const value of [serial, position, table.lastId, retainedFrom, spans.length]) fields.putNumber(value);
  for (const { from, to } of spans) {
    fields.putNumber(from);
    fields.putNumber(to);
  }
  fields.putNumber(table.byName.size);
  for (const stream of table.byName.values()) {
    fields.putNumber(stream.id);
    fields.putText(stream.name);
    fields.putText(stream.contentType);
    fields.putNumber(stream.parent?.id ?? 0);
    fields.putNumber(stream.forkedAt);
    fields.putNumber(stream.tail);
    fields.putNumber(stream.ttlSeconds);
    fields.putNumber(stream.expiresAtMs);
    fields.putNumber(stream.firstPosition);
    fields.putNumber(stream.lastPosition);
    const lineageFlag = stream.parent && stream.lineage === stream.id ? OWN_LINEAGE : 0;
    fields.putByte((stream.closed ? CLOSED : 0) | (stream.deleted ? DELETED : 0) | lineageFlag);
    fields.putText(stream.seq);
    fields.putNumber(stream.producers?.size ?? 0);
    if (!stream.producers) continue;
    for (const [id, { epoch, seq, seenAtMs }] of stream.producers) {
      fields.putText(id);
      fields.putNumber(epoch);
      fields.putNumber(seq);
      fields.putNumber(seenAtMs);
    }
  }
  return fields.bytes;
}

function decode(fields: Fields, table: StreamTable): Listing {
  table.lastId = fields.number();
  const retainedFrom = fields.number();
  const spans = Array.from({ length: fields.number() }, () => ({
    from: fields.number(),
    to: fields.number(),
  }));
  const byId = new Map<number, Stream>();
  for (let count = fields.number(); count > 0; count--) {
    const stream = new Stream(fields.number(), fields.text(), fields.text());
    const parent = byId.get(fields.number());
    const forkedAt = fields.number();
    const tail = fields.number();
    stream.ttlSeconds = fields.number();
    stream.expiresAtMs = fields.number();
    stream.firstPosition = fields.number();
    stream.lastPosition = fields.number();
    const flags = fields.byte();
    if (parent) stream.forkFrom(parent, forkedAt, (flags & OWN_LINEAGE) !== 0);
    stream.tail = tail;
    stream.closed = (flags & CLOSED) !== 0;
    stream.deleted = (flags & DELETED) !== 0;
    stream.seq = fields.text();
    for (let producers = fields.number(); producers > 0; producers--) {
      stream.producers ??= new Map();
      stream.producers.set(fields.text(), {
        epoch: fields.number(),
        seq: fields.number(),
        seenAtMs: fields.number(),
      });
    }
    stream.touch();
    table.add(stream);
    byId.set(stream.id, stream);
  }
  return { retainedFrom, spans };
}
