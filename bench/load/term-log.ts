// The term log alone: a worker writes, and this thread reads, zeroes what it has read and raises the limit.
import { openSync, rmSync } from 'node:fs';
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { allocate, mapFile } from '../../sidecar/linux/files.ts';
import { writeInt32 } from '../../sidecar/base/bytes.ts';
import { align, FRAME_HEADER_BYTES, FRAME_TYPE, TYPE_PAD } from '../../sidecar/log/terms/frame.ts';
import { BACK_PRESSURED, TermWriter } from '../../sidecar/log/terms/term-writer.ts';
import { type Terms, termsBytes } from '../../sidecar/log/terms/terms.ts';
import { type TermsMemory, viewTerms } from '../../sidecar/log/terms-file.ts';
import { MESSAGE_BYTES, Progress } from './progress.ts';

const TERM_LENGTH = 16 * 1024 * 1024;
const POLL_FRAMES_MAX = 4096;
const IDLE_MS = 0.02;
const LIMIT_STEP_BYTES = TERM_LENGTH / 16;

function write(terms: Terms): never {
  const writer = new TermWriter(terms);
  const message = Buffer.alloc(MESSAGE_BYTES);
  for (let sent = 0; ; ) {
    writeInt32(message, 0, sent);
    if (writer.offer(message, 0, MESSAGE_BYTES) !== BACK_PRESSURED) sent++;
  }
}

/** Returns the bytes that it passed, which all lie in one term. */
function poll(terms: Terms, position: number, progress: Progress): number {
  const start = terms.offsetOf(position);
  const end = start + TERM_LENGTH - terms.termOffsetOf(position);
  let offset = start;
  for (let frames = 0; frames < POLL_FRAMES_MAX && offset < end; frames++) {
    const length = terms.frameLengthAt(offset);
    if (length <= 0) break;
    if (terms.bytes[offset + FRAME_TYPE] !== TYPE_PAD) {
      progress.check(terms.bytes, offset + FRAME_HEADER_BYTES, offset + length);
    }
    offset += align(length);
  }
  return offset - start;
}

/**
 * The archiver reads in groups, and Java's reader gets this pause too. One that never leaves the tail
 * takes from the writer each cache line that it is about to write.
 */
function idle(): void {
  for (const untilMs = performance.now() + IDLE_MS; performance.now() < untilMs; );
}

function read(terms: Terms): never {
  const progress = new Progress();
  for (let position = 0; ; progress.report()) {
    terms.setLimit(position + TERM_LENGTH / 2);
    // In steps, as the archiver and Aeron's driver do it.
    for (const due = position + LIMIT_STEP_BYTES; position < due; idle())
      position += poll(terms, position, progress);
    terms.cleanUpTo(position);
  }
}

if (isMainThread) {
  // A mapped file, as the sidecar has. V8 copies into a SharedArrayBuffer far more slowly.
  const path = `/dev/shm/weir-bench-${process.pid}`;
  const [fd, bytes] = [openSync(path, 'w+'), termsBytes(TERM_LENGTH)];
  rmSync(path);
  allocate(fd, bytes);
  const memory = { address: mapFile(fd, bytes), bytes };
  const terms = viewTerms(memory);
  terms.initialize({ initialTermId: 0, sessionId: 1, streamId: 1, mtu: 1408 }, 0);
  new Worker(import.meta.filename, { workerData: memory }).on('online', () => read(terms));
} else {
  write(viewTerms(workerData as TermsMemory['shared']));
}
