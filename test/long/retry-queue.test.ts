// The retry queue at full size, and an outage of full length. test/sidecar/delivery has small twins of these.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import { systemClock } from '../../sidecar/base/clock.ts';
import { RetryQueue } from '../../sidecar/delivery/retry-queue/queue.ts';
import { NO_FAILURES } from '../../sidecar/delivery/retry-queue/waiting-record.ts';
import { localDisk } from '../../sidecar/disk/disk.ts';
import { start } from '../sidecar/delivery/pipeline.ts';
import { numbered, recordOf } from '../sidecar/delivery/rig.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/wait.ts';

const MILLION = 1_000_000;
const MEBIBYTE = 1024 * 1024;
const LIMIT = ['--memory-limit', '256Mi'];
const PATIENCE_MS = 600_000;
const padded = (n: number) => `{"n":${n},"pad":"${'x'.repeat(100)}"}`;

test('a million records wait behind one, within 256 MiB, and then arrive in order', async (t) => {
  const receiver = await startReceiver(t);
  receiver.answer = ({ records }) => (records.includes('"bad"') ? 500 : 200);
  const { weir, post, waits, act, sink } = await start(
    t,
    { sinks: [{ name: 'app', http: { url: receiver.url } }] },
    {},
    LIMIT,
  );
  const key = { 'weir-key': 'k' };
  await post('events', ['"bad"'], key);
  await until('it has failed', () => receiver.requests.length > 1);
  await post('events', ['"good"']);
  await waits(1);
  for (let from = 0; from < MILLION; from += 5000)
    await post(
      'events',
      Array.from({ length: 5000 }, (_, n) => padded(from + n)),
      key,
    );
  await waits(MILLION + 1, PATIENCE_MS);
  receiver.answer = () => 200;
  await act('/retries/now');
  await until('all has arrived', async () => (await sink()).lagRecords === 0, PATIENCE_MS);
  assert.equal(receiver.records.length, MILLION + 2);
  assert.ok(receiver.records.slice(2).every((record, n) => record === padded(n)));
  t.diagnostic(`peak resident memory: ${Math.round(weir.peakResidentBytes() / MEBIBYTE)} MiB`);
  assert.ok(weir.peakResidentBytes() < 256 * MEBIBYTE);
});

test('a million failing records with a key each are retried within 256 MiB, while fresh ones flow', async (t) => {
  const receiver = await startReceiver(t);
  receiver.answer = ({ records }) => (records[0].includes('pad') ? 500 : 200);
  const { weir, post, sink, waiting } = await start(
    t,
    { sinks: [{ name: 'app', http: { url: receiver.url } }] },
    {},
    LIMIT,
  );
  await weir.stop();
  // Failing each of them three times would take millions of requests.
  const queue = new RetryQueue({
    dataDirectory: weir.dataDirectory,
    identity: 'app',
    logId: '0'.repeat(16),
    disk: localDisk,
    clock: systemClock,
    now: Date.now,
    logger: pino({ level: 'silent' }),
    bytesByProducer: new Map(),
  });
  const atMs = Date.now();
  const failures = {
    ...NO_FAILURES,
    attempts: 3,
    failingSinceMs: atMs,
    failedAtMs: atMs,
    lastError: 'answered 500',
  };
  for (let from = 0; from < MILLION; from += 10_000) {
    const records = Array.from({ length: 10_000 }, (_, n) =>
      recordOf(padded(from + n), {
        key: Buffer.from(`key-${from + n}`),
        id: `${from + n}`,
        receivedAtMs: atMs,
      }),
    );
    await queue.add(records, () => failures);
  }
  await queue.close();
  await weir.start();
  await until('they are being retried', async () => (await sink()).retries > 50_000, PATIENCE_MS);
  await post('events', numbered(1000), { 'weir-key': 'fresh' });
  await receiver.received(1000);
  assert.equal((await waiting(`?id=${MILLION - 1}`)).records.length, 1);
  const { waitingRecords, state } = await sink();
  assert.deepEqual([waitingRecords, state], [MILLION, 'ok']);
  t.diagnostic(`peak resident memory: ${Math.round(weir.peakResidentBytes() / MEBIBYTE)} MiB`);
  assert.ok(weir.peakResidentBytes() < 256 * MEBIBYTE);
});

test('a sink that answers 500 for a minute sees a few requests a second, and then gets everything', async (t) => {
  const receivers = [await startReceiver(t), await startReceiver(t)];
  const sinks = ['ndjson', 'single'].map((format, index) => ({
    name: format,
    http: { url: receivers[index].url, format },
  }));
  const { weir, post, settled } = await start(t, { sinks });
  for (const receiver of receivers) receiver.answer = () => 500;
  for (let step = 0; step < 600; step++) {
    await post('events', numbered(10, step * 10), step % 2 ? { 'weir-key': `key-${step % 50}` } : {});
    await sleep(100);
  }
  for (const receiver of receivers) {
    const { requests } = receiver;
    const seconds = (Date.now() - requests[0].atMs) / 1000;
    t.diagnostic(`${requests.length} requests in ${Math.round(seconds)} s`);
    assert.ok(requests.length / seconds < 4);
    receiver.answer = () => 200;
  }
  await settled();
  for (const { records } of receivers) assert.deepEqual(records.toSorted(), numbered(6000).sort());
  assert.deepEqual(
    (await weir.status()).sinks.map(({ deadLetters }) => deadLetters),
    [0, 0],
  );
});
