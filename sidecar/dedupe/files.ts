// The remembered ids on disk: a file for each chunk of ids, and an index that says how much of them holds.
// Each is replaced whole, and the index last. Ids that came after the index are read from the log again.
import { hash } from 'node:crypto';
import { join } from 'node:path';
import { NO_BYTES } from '../base/bytes.ts';
import type { Disk } from '../disk/disk.ts';
import { type Format, readStateFile, writeStateFile } from '../disk/state-file.ts';
import { CHUNK_IDS, chunkOf, ID_BYTES, IdSet } from './id-set.ts';

const DEDUPE_FOLDER = 'dedupe';
const INDEX_NAME = 'index.state';
const INDEX_FORMAT: Format = { magic: 'WDDX', version: 1 };
const CHUNK_FORMAT: Format = { magic: 'WDDC', version: 1 };

export interface StoredScope {
  name: string;
  windowMs: number;
  ids: IdSet;
}

export interface Stored {
  /** The ids of all records before this position are in `scopes`, and no others. */
  position: number;
  scopes: StoredScope[];
}

interface Index {
  position: number;
  scopes: { name: string; windowMs: number; first: number; next: number }[];
}

function chunkName(scope: string, chunk: number): string {
  return `${hash('sha256', scope).slice(0, 16)}-${chunk}.ids`;
}

export class DedupeFiles {
  readonly #disk: Disk;
  readonly #directory: string;

  constructor(disk: Disk, dataDirectory: string) {
    this.#disk = disk;
    this.#directory = join(dataDirectory, DEDUPE_FOLDER);
  }

  /** Undefined if ids were never kept. Those past `endPosition` are left out, since the log has lost their records. */
  read(endPosition: number, onDamage: (name: string) => void): Stored | undefined {
    const file = readStateFile(join(this.#directory, INDEX_NAME), INDEX_FORMAT, this.#disk);
    if (file.state === 'missing') return undefined;
    if (file.state !== 'whole') {
      onDamage(INDEX_NAME);
      return { position: 0, scopes: [] };
    }
    const index = JSON.parse(file.payload.toString()) as Index;
    const position = Math.min(index.position, endPosition);
    const scopes = index.scopes.map(({ name, windowMs, first, next }) => {
      const ids = new IdSet(first);
      while (ids.next < next) {
        const fileName = chunkName(name, chunkOf(ids.next));
        const chunk = readStateFile(join(this.#directory, fileName), CHUNK_FORMAT, this.#disk);
        if (chunk.state !== 'whole') onDamage(fileName);
        ids.restore(
          chunk.state === 'whole' ? chunk.payload : NO_BYTES,
          next,
          (at) => at >= 0 && at < position,
        );
      }
      ids.trimEnd();
      return { name, windowMs, ids };
    });
    return { position, scopes };
  }

  /** One call at a time. Ids may be added meanwhile: `read` tells them by their positions. */
  async write({ position, scopes }: Stored): Promise<void> {
    const kept = scopes.filter(({ ids }) => ids.size > 0);
    const index: Index = {
      position,
      scopes: kept.map(({ name, windowMs, ids: { first, next } }) => ({ name, windowMs, first, next })),
    };
    await this.#disk.makeDirectory(this.#directory);
    for (const scope of kept) await this.#writeChunks(scope);
    // Chunks that expired meanwhile have no file.
    for (const [place, scope] of index.scopes.entries()) {
      scope.first = Math.min(kept[place].ids.first, scope.next);
    }
    const payload = Buffer.from(JSON.stringify(index));
    await writeStateFile(join(this.#directory, INDEX_NAME), INDEX_FORMAT, payload, this.#disk);
    const needed = new Set([INDEX_NAME]);
    for (const { name, first, next } of index.scopes) {
      for (let chunk = chunkOf(first); chunk <= chunkOf(next - 1); chunk++)
        needed.add(chunkName(name, chunk));
    }
    for (const name of this.#disk.list(this.#directory)) {
      if (!needed.has(name)) this.#disk.remove(join(this.#directory, name));
    }
  }

  async #writeChunks({ name, ids }: StoredScope): Promise<void> {
    // A copy, or a steady flow of new ids would keep this loop going for ever.
    for (const number of Array.from(ids.changed)) {
      const chunk = ids.chunks.get(number);
      if (!chunk) continue;
      const payload = chunk.subarray(0, Math.min(CHUNK_IDS, ids.next - number * CHUNK_IDS) * ID_BYTES);
      ids.changed.delete(number);
      try {
        await writeStateFile(
          join(this.#directory, chunkName(name, number)),
          CHUNK_FORMAT,
          payload,
          this.#disk,
        );
      } catch (error) {
        if (ids.chunks.has(number)) ids.changed.add(number);
        throw error;
      }
    }
  }
}
