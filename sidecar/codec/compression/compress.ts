import { promisify } from 'node:util';
import zlib from 'node:zlib';
import { noteGarbage } from '../../base/gc.ts';

const COMPRESSORS = { gzip: promisify(zlib.gzip), zstd: promisify(zlib.zstdCompress) };

/** On the thread pool, so that it holds up no socket. */
export async function compress(body: Buffer, coding: keyof typeof COMPRESSORS): Promise<Buffer> {
  const compressed = await COMPRESSORS[coding](body);
  noteGarbage(compressed.length);
  return compressed;
}
