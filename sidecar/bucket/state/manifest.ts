// The state in the bucket is a manifest of files. A small file lies in the manifest; a larger one is a
// list of blocks, each an object `<ordinal>/state/<epoch>-<serial>` that never changes.
import { createHash } from 'node:crypto';
import { dirname, isAbsolute, join, normalize } from 'node:path';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { inParallel } from '../../base/parallel.ts';
import type { Disk } from '../../disk/disk.ts';
import { type Format, seal, unseal } from '../../disk/state-file.ts';
import { type Head, lastSpan } from '../head.ts';
import type { Requests } from '../requests.ts';
import { isStateName } from './files.ts';

const OBJECT_FORMAT: Format = { magic: 'WSTO', version: 1 };
export const BLOCK_BYTES = 1024 * 1024;
export const TRANSFERS_MAX = 4;

export interface Block {
  key: string;
  hash: string;
}

export type StoredFile = { base64: string } | { size: number; blocks: Block[] };
export type Manifest = Map<string, StoredFile>;

export function statePrefix(ordinal: number): string {
  return `${ordinal}/state/`;
}

export function hashOf(bytes: Buffer): string {
  return createHash('sha256').update(bytes).digest().toString('base64url', 0, 15);
}

export function sealObject(payload: Buffer): Buffer {
  return seal(OBJECT_FORMAT, payload);
}

export function encodeManifest(manifest: Manifest): Buffer {
  return deflateRawSync(JSON.stringify([...manifest]), { level: 1 });
}

/** Every object that the head needs. */
export function keysOf(state: Head['state'], manifest: Manifest): Set<string> {
  const keys = new Set(state && 'key' in state ? [state.key] : []);
  for (const file of manifest.values())
    if ('blocks' in file) for (const { key } of file.blocks) keys.add(key);
  return keys;
}

/** A newer head may have let the object go, so see whether the head has changed before blaming the store. */
export class MissingStateError extends Error {}

async function readObject(requests: Requests, key: string): Promise<Buffer> {
  const object = await requests.get(key);
  const file = object && unseal(OBJECT_FORMAT, object.bytes, `${key} in the bucket`);
  if (file?.state === 'whole') return file.payload;
  throw new MissingStateError(
    `${key} in the bucket, a part of the log's state, is ${file ? 'damaged' : 'missing'}`,
  );
}

export async function readManifest(requests: Requests, { state }: Head): Promise<Manifest> {
  if (!state) return new Map();
  const bytes = 'key' in state ? await readObject(requests, state.key) : Buffer.from(state.inline, 'base64');
  const manifest: Manifest = new Map(JSON.parse(inflateRawSync(bytes).toString()));
  for (const name of manifest.keys()) {
    if (isAbsolute(name) || normalize(name) !== name || name.startsWith('.') || !isStateName(name))
      throw new Error(`the log's state in the bucket names a file that it may not: ${JSON.stringify(name)}`);
  }
  return manifest;
}

/** Writes the files durably. */
export async function restoreState(
  requests: Requests,
  manifest: Manifest,
  disk: Disk,
  dataDirectory: string,
): Promise<void> {
  const folders = new Set([...manifest.keys()].map((name) => dirname(join(dataDirectory, name))));
  for (const folder of folders) await disk.makeDirectory(folder);
  await inParallel(manifest, TRANSFERS_MAX, async ([name, stored]) => {
    const file = disk.open(join(dataDirectory, name), 'create');
    const write = (bytes: Buffer, offset: number): void => file.write(bytes, 0, bytes.length, offset);
    try {
      if ('base64' in stored) write(Buffer.from(stored.base64, 'base64'), 0);
      else {
        await inParallel(stored.blocks.entries(), TRANSFERS_MAX, async ([index, { key }]) =>
          write(await readObject(requests, key), index * BLOCK_BYTES),
        );
      }
      await file.sync();
    } finally {
      file.close();
    }
  });
  for (const folder of folders) await disk.syncDirectory(folder);
}

/**
 * Deletes the objects that a stored head does not name, and that no later head can. Of the head's own epoch
 * that is known only below `settledSerial`: later ones may be on their way into the next manifest.
 */
export async function sweepState(
  requests: Requests,
  ordinal: number,
  head: Head,
  manifest: Manifest,
  settledSerial: number,
): Promise<void> {
  const kept = keysOf(head.state, manifest);
  const openEpoch = lastSpan(head).epoch;
  const unused: string[] = [];
  for await (const { key } of requests.listAll(statePrefix(ordinal), '')) {
    const [epoch, serial] = /\/(\d+)-(\d+)$/.exec(key)?.slice(1).map(Number) ?? [];
    if (!kept.has(key) && (epoch < openEpoch || (epoch === openEpoch && serial < settledSerial)))
      unused.push(key);
  }
  await requests.deleteAll(unused);
}
