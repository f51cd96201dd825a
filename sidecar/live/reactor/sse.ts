// The one place that turns users' bytes into event-stream lines.
import type { ReplyHeaders } from '../../net/http/reply.ts';
import type { ByteBuffer } from '../../base/byte-buffer.ts';

const LF = 0x0a;
const CR = 0x0d;
const SPACE = 0x20;

export const SSE_HEADERS: ReplyHeaders = {
  'content-type': 'text/event-stream',
  'cache-control': 'no-cache, no-store, no-transform',
  // Without it, nginx holds events back until its buffer is full.
  'x-accel-buffering': 'no',
};

type AddData = (
  out: ByteBuffer,
  source: Buffer,
  start: number,
  end: number,
  field: 'data:' | 'data: ',
) => void;

/** Every line of the text becomes a data line, whichever way it ends, so none can pass for a field. */
export const addTextData: AddData = (out, source, start, end, field) => {
  for (let lineStart = start; ; ) {
    let lineEnd = lineStart;
    while (lineEnd < end && source[lineEnd] !== LF && source[lineEnd] !== CR) lineEnd++;
    out.ensure(field.length + 1);
    for (let index = 0; index < field.length; index++) out.bytes[out.length++] = field.charCodeAt(index);
    // A reader drops one space after the colon.
    if (field === 'data:' && lineStart < lineEnd && source[lineStart] === SPACE) out.addByte(SPACE);
    out.append(source, lineStart, lineEnd);
    out.addByte(LF);
    if (lineEnd === end) return;
    lineStart = lineEnd + (source[lineEnd] === CR && lineEnd + 1 < end && source[lineEnd + 1] === LF ? 2 : 1);
  }
};

export const addBase64Data: AddData = (out, source, start, end, field) => {
  out.addText(field);
  out.addText(source.toString('base64', start, end));
  out.addByte(LF);
};
