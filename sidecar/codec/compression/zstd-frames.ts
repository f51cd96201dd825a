// Some releases of Node decode a zstd frame that is cut short without an error, so its end is checked here.

const FRAME_MAGIC = 0xfd2fb528;
/** Without its last four bits, which may be anything. */
const SKIPPABLE_MAGIC = 0x184d2a5;
const RLE_BLOCK = 1;
const CUT = Number.POSITIVE_INFINITY;

/** Whether `input` ends inside a frame (RFC 8878, section 3.1). What is no frame is left to the decoder. */
export function endsInsideFrame(input: Buffer): boolean {
  let at = 0;
  while (at < input.length) {
    // No frame is shorter.
    if (at + 8 > input.length) return true;
    const magic = input.readUInt32LE(at);
    if (magic === FRAME_MAGIC) at = frameEnd(input, at + 4);
    else if (magic >>> 4 === SKIPPABLE_MAGIC) at += 8 + input.readUInt32LE(at + 4);
    else return false;
  }
  return at > input.length;
}

function frameEnd(input: Buffer, headerStart: number): number {
  const descriptor = input[headerStart];
  const singleSegment = (descriptor >> 5) & 1;
  const windowBytes = 1 - singleSegment;
  const dictionaryBytes = [0, 1, 2, 4][descriptor & 3];
  const sizeBytes = [singleSegment, 2, 4, 8][descriptor >> 6];
  const checksumBytes = descriptor & 4 ? 4 : 0;
  for (let at = headerStart + 1 + windowBytes + dictionaryBytes + sizeBytes; at + 3 <= input.length; ) {
    const block = input.readUIntLE(at, 3);
    at += 3 + (((block >> 1) & 3) === RLE_BLOCK ? 1 : block >> 3);
    if (block & 1) return at + checksumBytes;
  }
  return CUT;
}
