// For a small body, making a decoder and its buffer costs more than the decoding, so a thread keeps one of
// each. That takes the handle beneath Node's stream, as the `minizlib` package does.
import zlib from 'node:zlib';

const OUTPUT_BYTES_MAX = 256 * 1024;
/** A header and a trailer. */
const INPUT_BYTES_MIN = 18;

interface Decoder extends zlib.Gunzip {
  reset?(): void;
  _handle?: {
    writeSync?(
      flush: number,
      input: Buffer,
      start: number,
      bytes: number,
      output: Buffer,
      outputStart: number,
      outputBytes: number,
    ): void;
  };
  /** After a write: the bytes of the output that are unused, and then those of the input. */
  _writeState?: Uint32Array;
}

let decoder: Decoder | undefined;
let output: Buffer | undefined;

/**
 * Decodes one whole gzip member, into bytes that last until the next call. Gives undefined for anything
 * else, damaged or not, which is then for `decompress` to judge.
 */
export function gunzipSmall(input: Buffer, bytesMax: number): Buffer | undefined {
  if (input.length < INPUT_BYTES_MIN) return undefined;
  const declaredBytes = input.readUInt32LE(input.length - 4);
  if (declaredBytes > Math.min(bytesMax, OUTPUT_BYTES_MAX)) return undefined;
  if (!decoder || decoder.destroyed) decoder = zlib.createGunzip().on('error', () => {});
  const { _handle: handle, _writeState: left } = decoder;
  if (!handle?.writeSync || !left) return undefined;
  output ??= Buffer.allocUnsafeSlow(OUTPUT_BYTES_MAX + 1);
  // With a byte to spare, so that output which is longer than declared shows.
  handle.writeSync(zlib.constants.Z_FINISH, input, 0, input.length, output, 0, declaredBytes + 1);
  if (decoder.destroyed) return undefined;
  decoder.reset?.();
  return left[0] === 1 && left[1] === 0 ? output.subarray(0, declaredBytes) : undefined;
}
