// A file or a pipe as chunks of UTF-8, whatever its compression and encoding. No step reads ahead of
// a slow pipe, so `tail -f | weir send` passes each line on as it comes.
import { createReadStream, fstatSync, openSync } from 'node:fs';
import { PassThrough, pipeline, type Transform } from 'node:stream';
import { createGunzip, type ZlibOptions } from 'node:zlib';
import { encodingOf } from '../../crds/read/text.ts';
import { cannotRead, describeError } from '../errors.ts';

const CHUNK_BYTES = 2 ** 20;
const GZIP_MAGIC = 0x1f8b;

export type Chunks = AsyncIterable<Buffer>;

export interface Input {
  name: string;
  /** Unknown for a pipe. */
  totalBytes: number | undefined;
  readBytes: number;
  chunks: Chunks;
}

/** A message that starts with a line's number gets the input's name before it. */
export function describeInputError({ name }: Input, error: unknown): string {
  return describeError(error).replace(/^(?=line \d)/, () => `${name}: `);
}

/** Each chunk is all that has gathered since the one before, up to about the stream's high-water mark. */
function through(source: Chunks, transform: Transform): Chunks {
  // An error reaches the reader through `transform`.
  return pipeline(source, transform, () => {});
}

/** `-` is standard input. */
export function openInput(file: string): Input {
  const name = file === '-' ? 'standard input' : file;
  let descriptor: number;
  try {
    descriptor = file === '-' ? 0 : openSync(file, 'r');
  } catch (error) {
    throw cannotRead(name, error);
  }
  const stats = fstatSync(descriptor);
  async function* read(): Chunks {
    const source: Chunks =
      file === '-' && !stats.isFile()
        ? process.stdin
        : createReadStream('', { fd: descriptor, highWaterMark: CHUNK_BYTES });
    try {
      for await (const chunk of stats.isFile()
        ? source
        : through(source, new PassThrough({ readableHighWaterMark: CHUNK_BYTES }))) {
        input.readBytes += chunk.length;
        yield chunk;
      }
    } catch (error) {
      throw cannotRead(name, error);
    }
  }
  const input: Input = {
    name,
    totalBytes: stats.isFile() ? stats.size : undefined,
    readBytes: 0,
    chunks: read(),
  };
  return input;
}

/** Reads until `isEnough` or the end, and gives back what it read, and the chunks from their start. */
export async function peek(chunks: Chunks, isEnough: (head: Buffer) => boolean): Promise<[Buffer, Chunks]> {
  const iterator = chunks[Symbol.asyncIterator]();
  let head = Buffer.alloc(0);
  while (!isEnough(head)) {
    const next = await iterator.next();
    if (next.done) break;
    head = Buffer.concat([head, next.value]);
  }
  async function* whole(): Chunks {
    yield head;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return [head, whole()];
}

async function* unzipped(source: Chunks): Chunks {
  const [head, chunks] = await peek(source, ({ length }) => length >= 2);
  if (head.length < 2 || head.readUInt16BE() !== GZIP_MAGIC) return yield* chunks;
  try {
    yield* through(chunks, createGunzip({ chunkSize: CHUNK_BYTES } satisfies ZlibOptions));
  } catch (error) {
    throw new Error('the gzip data is cut short or damaged', { cause: error });
  }
}

/** Without a byte order mark. UTF-8 is passed on unchecked: whoever splits it can name the bad line. */
export async function* utf8Chunks(source: Chunks, declaredEncoding: string | undefined): Chunks {
  const [head, chunks] = await peek(unzipped(source), (bytes) => bytes.length >= (bytes[0] < 0x80 ? 2 : 4));
  const hasMark = head[0] === 0xef && head[1] === 0xbb && head[2] === 0xbf;
  const found = encodingOf(head);
  const encoding = hasMark || found !== 'utf-8' ? found : (declaredEncoding ?? found);
  if (encoding === 'utf-8') {
    let skipped = hasMark ? 3 : 0;
    for await (const chunk of chunks) {
      yield chunk.subarray(skipped);
      skipped = 0;
    }
    return;
  }
  const decoder = new TextDecoder(encoding, { fatal: true });
  const decode = (chunk?: Buffer): Buffer => {
    try {
      return Buffer.from(decoder.decode(chunk, { stream: chunk !== undefined }));
    } catch {
      throw new Error(`the text is not valid ${encoding.toUpperCase()}, or is cut short`);
    }
  };
  for await (const chunk of chunks) yield decode(chunk);
  yield decode();
}
