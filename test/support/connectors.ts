// What the tests of the connectors share.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import type { SourceStatus } from '../../crds/status.ts';
import { startProgram } from './command.ts';
import type { Receiver } from './receiver.ts';
import { until } from './wait.ts';
import type { Scope, Weir } from './weir.ts';

export function required(variable: string) {
  return process.env[variable] || assert.fail(`set ${variable}: see docs/internals/testing.md`);
}

export const unique = (prefix: string) => `${prefix}-${randomBytes(4).toString('hex')}`;

export const sorted = (texts: readonly string[]) => texts.toSorted();

export const numbered = (count: number, first = 0, padding = 0) =>
  Array.from({ length: count }, (_, index) =>
    JSON.stringify({ n: first + index, ...(padding && { pad: 'x'.repeat(padding) }) }),
  );

/** One request at a time, so that the receiver sees the log's order. */
export const sinkTo = (receiver: Receiver, options: object = {}, name = 'out') => ({
  name,
  http: { url: receiver.url, concurrency: 1, ...options },
});

export const deadLettersTo = (receiver: Receiver) => ({
  ...sinkTo(receiver, { envelope: true }, 'dead'),
  topics: ['_dead'],
});

/** The receiver's records as envelopes, with the headers by name. */
export const envelopes = (receiver: Receiver) =>
  receiver.records
    .map((line) => JSON.parse(line))
    .map((envelope) => ({ ...envelope, headers: Object.fromEntries(envelope.headers) }));

export function untilSource(
  weir: Weir,
  what: string,
  check: (source: SourceStatus) => unknown,
  timeoutMs?: number,
) {
  let last: SourceStatus | undefined;
  const probe = async () => check((last = (await weir.status()).sources[0])) && last;
  return (until(what, probe, timeoutMs) as Promise<SourceStatus>).catch((error) => {
    throw new Error(`${error.message}; the source is ${JSON.stringify(last)}\n${weir.stderr}`);
  });
}

export async function receivedAll(receiver: Receiver, expected: readonly string[], timeoutMs?: number) {
  const hasAll = () =>
    receiver.records.length >= expected.length && new Set(receiver.records).size >= expected.length;
  await until(`the receiver has all ${expected.length} records`, hasAll, timeoutMs);
  assert.deepEqual(new Set(receiver.records), new Set(expected));
}

export async function run(scope: Scope, file: string, args: string[], input: string | Buffer = '') {
  const program = startProgram(scope, file, args);
  program.child.stdin.end(input);
  assert.equal(await program.exited, 0, `${file} failed: ${program.stderr}`);
  return program.stdout;
}

/** An example's spec, with the addresses and names in it replaced. */
export function exampleSpec(name: string, replacements: Record<string, string>) {
  let text = readFileSync(join(import.meta.dirname, '../../examples', name), 'utf8');
  for (const [from, to] of Object.entries(replacements)) {
    assert.ok(text.includes(from), `${name} no longer holds ${from}`);
    text = text.replaceAll(from, to);
  }
  return parse(text).spec;
}

/** For a sink that is down: until the log has filled, and has not grown over two of the sink's retries. */
export async function untilBraked(weir: Weir) {
  let since = { bytes: -1, retries: 0 };
  await until('the source is braked', async () => {
    const { log, sinks } = await weir.status();
    if (log.backlogBytes !== since.bytes) since = { bytes: log.backlogBytes, retries: sinks[0].retries };
    return log.backlogBytes > log.roomBytes / 5 && sinks[0].retries >= since.retries + 2;
  });
}
