import { constants } from 'node:os';
import { setFlagsFromString } from 'node:v8';
import { formatBytes } from '../../crds/units.ts';
import { countOf } from '../../sidecar/admin/page/figures.ts';
import { collectGarbage } from '../../sidecar/base/gc.ts';
import { readToken, type TokenOptions, urlOf } from '../client.ts';
import { complain } from '../terminal.ts';
import { describeInputError, type Input, openInput } from './input.ts';
import { showProgress } from './progress.ts';
import { Publisher, type Tally } from './publisher.ts';
import { type RecordOptions, readRecords } from './records.ts';

/** A batch lives long enough to look old to V8, which would let over 100 MiB of spent ones pile up. */
const COLLECT_EVERY_BYTES = 8 * 2 ** 20;

export interface SendOptions extends TokenOptions, RecordOptions {
  url: string;
  key?: string;
  contentType?: string;
  batchSize: number;
  retryFor: number;
  skip: number;
  json?: boolean;
}

async function sendAll(topic: string, input: Input, tally: Tally, options: SendOptions): Promise<void> {
  const token = readToken(options);
  const { format, groups } = await readRecords(input.name, input.chunks, options);
  const url = urlOf(options.url, `/v1/ingest/${encodeURIComponent(topic)}`);
  if (format === 'raw') url.searchParams.set('split', 'false');
  const headers = {
    ...(options.key !== undefined && { 'weir-key': Buffer.from(options.key).toString('latin1') }),
    ...(options.contentType !== undefined && { 'content-type': options.contentType }),
  };
  const publisher = new Publisher(
    { url, format, headers, token, batchBytesMax: options.batchSize, retryForMs: options.retryFor },
    tally,
  );
  let toSkip = options.skip;
  let collectAtBytes = COLLECT_EVERY_BYTES;
  for await (const records of groups) {
    await publisher.publish(records.slice(toSkip));
    toSkip = Math.max(0, toSkip - records.length);
    if (tally.bytes < collectAtBytes) continue;
    collectGarbage('major');
    collectAtBytes = tally.bytes + COLLECT_EVERY_BYTES;
  }
  if (toSkip > 0)
    throw new Error(`--skip is ${options.skip}, but there are only ${options.skip - toSkip} records`);
}

function report(topic: string, tally: Tally, options: SendOptions, error: string | undefined): void {
  const { records, bytes, retries, possibleDuplicates, unconfirmed } = tally;
  const skip = options.skip + records;
  if (error) complain(error);
  if (options.json) {
    const failure = error && { error, unconfirmed, skip };
    console.log(JSON.stringify({ topic, records, bytes, retries, possibleDuplicates, ...failure }));
    return;
  }
  const lines = [`Sent ${countOf(records, 'record')} (${formatBytes(bytes)}) to ${topic}.`];
  if (possibleDuplicates > 0) lines.push(`Answers were lost, so ${possibleDuplicates} may be stored twice.`);
  if (unconfirmed > 0) lines.push(`The next ${unconfirmed} got no answer, and may be stored too.`);
  if (error && records > 0) lines.push(`To go on from there, add --skip ${skip}.`);
  (error ? console.error : console.log)(lines.join(' '));
}

export async function send(topic: string, file: string, options: SendOptions): Promise<never> {
  if (options.contentType !== undefined && options.format !== 'raw') {
    throw new Error('--content-type is for --format raw: the other formats have their own');
  }
  // Else V8 keeps growing its young space, to make room for each batch's records.
  setFlagsFromString('--semi-space-growth-factor=1');
  const input = openInput(file);
  const tally: Tally = { records: 0, bytes: 0, retries: 0, possibleDuplicates: 0, unconfirmed: 0 };
  const endProgress = showProgress(input, tally);
  const finish = (exitCode: number, error?: string): never => {
    endProgress();
    report(topic, tally, options, error);
    // A pipe that is still open would keep the process alive.
    process.exit(exitCode);
  };
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => finish(128 + constants.signals[signal], 'interrupted'));
  }
  try {
    await sendAll(topic, input, tally, options);
  } catch (error) {
    return finish(1, describeInputError(input, error));
  }
  return finish(0);
}
