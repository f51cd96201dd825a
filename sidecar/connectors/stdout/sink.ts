import { fstatSync, write } from 'node:fs';
import { Socket } from 'node:net';
import { promisify } from 'node:util';
import type { OpenSink } from '../../sdk/sink.ts';
import { lineSender } from '../../sdk/text-form.ts';
import { Mutex } from '../../base/mutex.ts';

const STDOUT = 1;
const LF = 0x0a;
const writeSome = promisify(write);

/** Of all stdout sinks, or their lines could interleave. */
const writes = new Mutex();
let midLine = false;

/** A file or a terminal is written off the main thread, which `process.stdout` would block. */
async function writeToFile(bytes: Buffer): Promise<void> {
  if (midLine) await writeSome(STDOUT, Buffer.of(LF));
  midLine = false;
  for (let done = 0; done < bytes.length; ) {
    done += (await writeSome(STDOUT, bytes, done, bytes.length - done)).bytesWritten;
    midLine = bytes[done - 1] !== LF;
  }
}

function writeToPipe(bytes: Buffer): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.write(bytes, (error) => (error ? reject(error) : resolve()));
  });
}

export const open: OpenSink<'stdout'> = async (spec) => {
  const stats = fstatSync(STDOUT);
  // For a socket that is no stream, `process.stdout` is a stand-in that discards what it is given.
  const isPipe = (stats.isFIFO() || stats.isSocket()) && process.stdout instanceof Socket;
  // A broken pipe fails the send; unheard, its event would also end the process.
  const ignore = (): void => {};
  if (isPipe) process.stdout.on('error', ignore);
  return {
    concurrency: 1,
    batchRecordsMax: 4000,
    batchBytesMax: 1024 * 1024,
    ...lineSender(spec.stdout.envelope, async (lines) => {
      await writes.run(() => (isPipe ? writeToPipe : writeToFile)(lines));
      return { outcome: 'delivered' };
    }),
    async close() {
      await writes.idle;
      if (isPipe) process.stdout.off('error', ignore);
    },
  };
};
