// A small file that is replaced whole: 4-byte magic, u32 format version, u32 length, u32 CRC-32, payload.
import { dirname } from 'node:path';
import { crc32 } from 'node:zlib';
import { type Disk, localDisk } from './disk.ts';

export const SEAL_BYTES = 16;

export interface Format {
  /** Four ASCII characters. */
  magic: string;
  version: number;
}

/** Thrown before anything is changed, so that the newer program still finds its data. */
export class NewerFormatError extends Error {
  constructor(path: string, found: number, known: number) {
    super(`${path} has format version ${found}, and this Weir reads up to ${known}: run a newer Weir`);
  }
}

export type StateFile =
  { state: 'missing' | 'damaged' } | { state: 'whole'; payload: Buffer; version: number };

// The checksum covers the version, so that a flipped bit is not mistaken for a newer format.
function checksum(bytes: Buffer): number {
  return crc32(bytes.subarray(SEAL_BYTES), crc32(bytes.subarray(0, 12)));
}

export function seal(format: Format, payload: Buffer): Buffer {
  const bytes = Buffer.allocUnsafe(SEAL_BYTES + payload.length);
  bytes.write(format.magic, 0, 4, 'latin1');
  bytes.writeUInt32LE(format.version, 4);
  bytes.writeUInt32LE(payload.length, 8);
  payload.copy(bytes, SEAL_BYTES);
  bytes.writeUInt32LE(checksum(bytes), 12);
  return bytes;
}

/** Reads what `seal` made from the start of `bytes`. `path` is for the error. */
export function unseal(format: Format, bytes: Buffer, path: string): StateFile {
  if (bytes.length < SEAL_BYTES || bytes.toString('latin1', 0, 4) !== format.magic)
    return { state: 'damaged' };
  const sealed = bytes.subarray(0, SEAL_BYTES + bytes.readUInt32LE(8));
  if (checksum(sealed) !== bytes.readUInt32LE(12)) return { state: 'damaged' };
  const version = bytes.readUInt32LE(4);
  if (version > format.version) throw new NewerFormatError(path, version, format.version);
  return { state: 'whole', payload: sealed.subarray(SEAL_BYTES), version };
}

export function readStateFile(path: string, format: Format, disk: Disk = localDisk): StateFile {
  const bytes = disk.readFile(path);
  return bytes ? unseal(format, bytes, path) : { state: 'missing' };
}

/** After a crash or a power cut the file is the old one or the new one. One write of a path at a time. */
export async function writeStateFile(
  path: string,
  format: Format,
  payload: Buffer,
  disk: Disk = localDisk,
): Promise<void> {
  const temporary = `${path}.new`;
  const file = disk.open(temporary, 'create');
  try {
    file.write(seal(format, payload), 0, SEAL_BYTES + payload.length, 0);
    await file.sync();
  } catch (error) {
    disk.remove(temporary);
    throw error;
  } finally {
    file.close();
  }
  disk.rename(temporary, path);
  await disk.syncDirectory(dirname(path));
}
