import { pipeline } from 'node:stream/promises';
import { createGzip, createZstdCompress } from 'node:zlib';
import type { S3SinkSpec } from '../../../crds/connectors/s3.ts';
import { ByteBuffer } from '../../base/byte-buffer.ts';
import { noteGarbage } from '../../base/gc.ts';
import { envelopeOf, jsonOf } from '../../codec/text/lines.ts';
import type { LogRecord } from '../../record/entry.ts';
import type { Range } from '../../sdk/range-sink.ts';
import type { Upload } from './upload.ts';

const LF = 0x0a;
const CHUNK_BYTES = 128 * 1024;
/** The usual level, 6, takes about twice the time for a few per cent. */
const GZIP_LEVEL = 3;

/** Every line is JSON, whatever the record was, since one that is not makes a reader refuse the file. */
export async function writeNdjson(
  range: Range,
  upload: Upload,
  compression: S3SinkSpec['compression'],
  envelope: boolean,
): Promise<number> {
  const lines = new ByteBuffer();
  const add = (record: LogRecord): void => {
    const json = envelope ? envelopeOf(record) : jsonOf(record);
    lines.append(json, 0, json.length);
    lines.addByte(LF);
  };
  const readInto = (write: (bytes: Buffer) => Promise<void>): Promise<number> =>
    range
      .read(add, async () => {
        await write(lines.view());
        lines.clear();
      })
      .finally(() => lines.release());
  return compression === 'none'
    ? readInto((bytes) => upload.write(bytes))
    : compress(readInto, upload, compression);
}

/** The compressor works on another thread, while the next chunk is read. */
async function compress(
  readInto: (write: (bytes: Buffer) => Promise<void>) => Promise<number>,
  upload: Upload,
  compression: 'gzip' | 'zstd',
): Promise<number> {
  const options = { chunkSize: CHUNK_BYTES };
  const compressor =
    compression === 'gzip' ? createGzip({ ...options, level: GZIP_LEVEL }) : createZstdCompress(options);
  const uploaded = pipeline(compressor, async (chunks: AsyncIterable<Buffer>) => {
    for await (const chunk of chunks) await upload.write(chunk);
  });
  let failure: unknown;
  let written = Promise.withResolvers<void>();
  written.resolve();
  const ended = uploaded.catch((error) => {
    failure = error;
    written.resolve();
  });
  try {
    const records = await readInto(async (bytes) => {
      await written.promise;
      if (failure) throw failure;
      const { resolve } = (written = Promise.withResolvers());
      noteGarbage(bytes.length);
      compressor.write(Buffer.from(bytes), () => resolve());
    });
    compressor.end();
    await uploaded;
    return records;
  } finally {
    compressor.destroy();
    await ended;
  }
}
