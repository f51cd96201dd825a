// Keeps the bucket's copy of a data directory's state files up to date, by uploading what has changed.
import { inParallel } from '../../base/parallel.ts';
import type { WatchableDisk } from '../../disk/watch.ts';
import type { Head } from '../head.ts';
import type { Ownership } from '../ownership.ts';
import type { Requests } from '../requests.ts';
import {
  BLOCK_BYTES,
  type Block,
  encodeManifest,
  hashOf,
  keysOf,
  type Manifest,
  sealObject,
  statePrefix,
  sweepState,
  TRANSFERS_MAX,
} from './manifest.ts';
import { type Snapshot, Snapshots } from './snapshots.ts';

/** With these, the usual copy of the state is one write of the head. */
const INLINE_FILE_BYTES_MAX = 16 * 1024;
const INLINE_MANIFEST_BYTES_MAX = 48 * 1024;

export class StateCopy {
  readonly #requests: Requests;
  readonly #ownership: Ownership;
  readonly #snapshots: Snapshots;
  /** What the head names. */
  #stored: { state: Head['state']; manifest: Manifest };
  #serial = 0;
  /** Objects with a lower serial are in the stored manifest, or never will be in one. */
  #settledSerial = 0;
  #unusedKeys: string[] = [];

  /** Make it before anything opens a state file for writing. */
  constructor(
    requests: Requests,
    ownership: Ownership,
    manifest: Manifest,
    disk: WatchableDisk,
    directory: string,
  ) {
    this.#requests = requests;
    this.#ownership = ownership;
    this.#stored = { state: ownership.head.state, manifest };
    this.#snapshots = new Snapshots(disk, directory, manifest.keys());
  }

  get changed(): boolean {
    return this.#snapshots.changed;
  }

  /** Uploads the files as they are at the call, and has `commit` write the result into the head. */
  copy(commit: (state: Head['state']) => Promise<void>): Promise<void> {
    const before = this.#stored;
    const storedSize = (name: string): number => {
      const file = before.manifest.get(name);
      return file && 'size' in file ? file.size : 0;
    };
    return this.#snapshots.take(storedSize, async (snapshot) => {
      const manifest = await this.#upload(snapshot, before.manifest);
      const state = snapshot.size === 0 && before.state ? before.state : await this.#describe(manifest);
      await commit(state);
      this.#stored = { state, manifest };
      this.#settledSerial = this.#serial;
      const kept = keysOf(state, manifest);
      for (const key of keysOf(before.state, before.manifest)) if (!kept.has(key)) this.#unusedKeys.push(key);
    });
  }

  /** Deletes what earlier copies needed. */
  deleteUnused(): Promise<void> {
    return this.#requests.deleteAll(this.#unusedKeys.splice(0));
  }

  /** Also finds what a crash, a fenced owner or a late request has left. */
  sweep(): Promise<void> {
    const { state, manifest } = this.#stored;
    const { ordinal, head } = this.#ownership;
    return sweepState(this.#requests, ordinal, { ...head, state }, manifest, this.#settledSerial);
  }

  close(): void {
    this.#snapshots.detach();
  }

  async #upload(snapshot: Snapshot, stored: Manifest): Promise<Manifest> {
    const manifest = new Map(stored);
    const uploads: (() => Promise<void>)[] = [];
    for (const [name, file] of snapshot) {
      if (!file) manifest.delete(name);
      else if (file.size <= INLINE_FILE_BYTES_MAX) {
        manifest.set(name, { base64: file.size > 0 ? file.take(0).toString('base64') : '' });
      } else {
        const before = stored.get(name);
        const blocks: Block[] =
          before && 'blocks' in before ? before.blocks.slice(0, Math.ceil(file.size / BLOCK_BYTES)) : [];
        manifest.set(name, { size: file.size, blocks });
        for (const index of file.changedBlocks) {
          uploads.push(async () => {
            const bytes = file.take(index);
            const hash = hashOf(bytes);
            if (blocks[index]?.hash !== hash) blocks[index] = { key: await this.#put(bytes), hash };
            // After a start every block is hashed, and the process has other work.
            else await this.#requests.sleep(0);
          });
        }
      }
    }
    await inParallel(uploads, TRANSFERS_MAX, (upload) => upload());
    return manifest;
  }

  async #describe(manifest: Manifest): Promise<Head['state']> {
    const bytes = encodeManifest(manifest);
    if (bytes.length <= INLINE_MANIFEST_BYTES_MAX) return { inline: bytes.toString('base64') };
    return { key: await this.#put(bytes) };
  }

  async #put(bytes: Buffer): Promise<string> {
    const { ordinal, head } = this.#ownership;
    const key = `${statePrefix(ordinal)}${head.epoch}-${this.#serial++}`;
    await this.#requests.put(key, sealObject(bytes));
    return key;
  }
}
