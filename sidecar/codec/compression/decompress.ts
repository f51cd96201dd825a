// Decoding is synchronous, so that a thread holds one decoder and one unreserved output at a time,
// however many clients send compressed bodies.
import zlib from 'node:zlib';
import { formatBytes } from '../../../crds/units.ts';
import { noteGarbage } from '../../base/gc.ts';
import { Problem } from '../problem.ts';
import { endsInsideFrame } from './zstd-frames.ts';

export type Coding = 'gzip' | 'deflate' | 'br' | 'zstd';

const CODINGS: readonly Coding[] = ['gzip', 'deflate', 'br', 'zstd'];
const LAYERS_MAX = 2;
/** Of deflate and br, where each costs a new decoder. */
const MEMBERS_MAX = 1024;
const CAPACITY_BYTES_MIN = 16 * 1024;
const RATIO_USUAL_MAX = 16;

interface Decoded {
  buffer: Buffer;
  engine: { bytesWritten: number };
}

/** The codings that a Content-Encoding names, in the order in which to undo them. */
export function parseCodings(header: string | undefined): Coding[] {
  if (header === undefined) return [];
  const names = header.split(',').map((name) => name.trim().toLowerCase().replace('x-gzip', 'gzip'));
  const codings = names.filter((name) => name !== '' && name !== 'identity') as Coding[];
  if (codings.length <= LAYERS_MAX && codings.every((name) => CODINGS.includes(name)))
    return codings.reverse();
  const known = CODINGS.join(', ');
  throw new Problem(415, `Content-Encoding "${header}" is not supported: use one of ${known}`, {
    headers: { 'accept-encoding': known },
  });
}

/**
 * Decodes every member of `input`. Throws a Problem if it is damaged, cut short, or grows past `bytesMax`.
 * `onGrowth` hears of sizes that the output is known to pass, and may throw a Problem to spare the rest.
 */
export function decompress(
  input: Buffer,
  coding: Coding,
  bytesMax: number,
  onGrowth?: (bytes: number) => void,
): Buffer {
  if (coding === 'zstd' && endsInsideFrame(input)) {
    throw new Problem(400, 'the body is not valid zstd, as Content-Encoding says it is: it is cut short');
  }
  const members: Buffer[] = [];
  let bytes = 0;
  for (let rest = input; rest.length > 0; ) {
    if (members.length === MEMBERS_MAX) {
      throw new Problem(400, `the ${coding} body has more than ${MEMBERS_MAX} members`);
    }
    let decoded: Decoded;
    try {
      // The rest says nothing of a later member's size, and room for all of it, each time, would take seconds.
      const likelyBytes = members.length === 0 ? rest.length * RATIO_USUAL_MAX : 0;
      decoded = decodeMember(rest, coding, likelyBytes, bytesMax - bytes + 1, onGrowth);
    } catch (error) {
      if (error instanceof Problem) throw error;
      const { code, message } = error as NodeJS.ErrnoException;
      if (code === 'ERR_BUFFER_TOO_LARGE') throw tooLarge(bytesMax);
      throw new Problem(400, `the body is not valid ${coding}, as Content-Encoding says it is: ${message}`);
    }
    bytes += decoded.buffer.length;
    if (bytes > bytesMax) throw tooLarge(bytesMax);
    rest = rest.subarray(decoded.engine.bytesWritten);
    // A view would keep its whole chunk alive, for each of many small members.
    members.push(rest.length > 0 ? Buffer.from(decoded.buffer) : decoded.buffer);
    // Tape-style tools pad gzip with zeros.
    if (coding === 'gzip' && rest.every((byte) => byte === 0)) break;
  }
  return members.length === 1 ? members[0] : Buffer.concat(members);
}

/** Into one buffer, since joining pieces would take twice the memory. Pages that stay empty cost nothing. */
function decodeMember(
  input: Buffer,
  coding: Coding,
  likelyBytes: number,
  bytesMax: number,
  onGrowth?: (bytes: number) => void,
): Decoded {
  const decode = decoderOf(input, coding);
  for (let capacityBytes = Math.max(likelyBytes, CAPACITY_BYTES_MIN); ; capacityBytes *= RATIO_USUAL_MAX) {
    const maxOutputLength = Math.min(capacityBytes, bytesMax);
    const chunkSize = Math.max(maxOutputLength, CAPACITY_BYTES_MIN) + 1;
    noteGarbage(chunkSize);
    try {
      // With `info`, these return the decoder beside the output, which their types do not say.
      return decode(input, { info: true, chunkSize, maxOutputLength }) as unknown as Decoded;
    } catch (error) {
      if (capacityBytes >= bytesMax || (error as NodeJS.ErrnoException).code !== 'ERR_BUFFER_TOO_LARGE')
        throw error;
    }
    onGrowth?.(capacityBytes);
  }
}

function decoderOf(input: Buffer, coding: Coding): (input: Buffer, options: object) => Buffer {
  if (coding === 'gzip') return zlib.gunzipSync;
  if (coding === 'br') return zlib.brotliDecompressSync;
  if (coding === 'zstd') return zlib.zstdDecompressSync;
  // "deflate" means the zlib format, but some senders leave its header out.
  const hasHeader = (input[0] & 0x8f) === 0x08 && (input[0] * 256 + input[1]) % 31 === 0;
  return hasHeader ? zlib.inflateSync : zlib.inflateRawSync;
}

function tooLarge(bytesMax: number): Problem {
  return new Problem(
    413,
    `decompressed, the body is larger than limits.requestBytes (${formatBytes(bytesMax)})`,
  );
}
