// The operator gives a replica a volume of exactly `log.size`, of which the file system takes a part.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/wait.ts';
import { freePort, type Scope, startWeir } from '../support/weir.ts';
import { volume } from './ext4.ts';

const TOKEN = 'admin-token-for-tests';

async function start(scope: Scope, sinks: object[]) {
  const port = await freePort();
  const spec = {
    sources: [{ name: 'web', http: { port } }],
    sinks,
    log: { size: '32Mi', termLength: '1Mi' },
  };
  const weir = await startWeir(scope, spec, { ...volume(scope, '32M'), env: { WEIR_ADMIN_TOKEN: TOKEN } });
  const post = async (topic: string, recordBytes: number, count: number, headers = {}) => {
    const response = await fetch(`http://127.0.0.1:${port}/v1/ingest/${topic}`, {
      method: 'POST',
      headers: { 'content-type': 'text/plain', ...headers },
      body: `${'x'.repeat(recordBytes)}\n`.repeat(count),
    });
    await response.arrayBuffer();
    return response.status === 200;
  };
  const act = async (path: string) =>
    (
      await fetch(weir.adminUrl + path, { method: 'POST', headers: { authorization: `Bearer ${TOKEN}` } })
    ).json();
  return { weir, post, act };
}

for (const recordBytes of [2000, 100_000]) {
  test(`a full backlog of ${recordBytes}-byte records becomes dead letters, and the log stays writable`, async (t) => {
    const receiver = await startReceiver(t);
    const answer = Promise.withResolvers<{ status: number; body: string }>();
    const { weir, post, act } = await start(t, [{ name: 'out', http: { url: receiver.url, timeout: '5m' } }]);
    await post('first', 1, 1);
    await receiver.received(1);
    receiver.answer = () => answer.promise;
    const count = 200_000 / recordBytes;
    let accepted = 0;
    while (await post(`topic-${accepted}`, recordBytes, count)) accepted += count;

    answer.resolve({ status: 400, body: 'n'.repeat(900) });
    let discarded = 0;
    await until(
      'all are dead letters',
      async () => {
        const { sinks, deadLetters } = await weir.status();
        const isStopped = sinks[0].lagRecords === 0 || /log is full/.test(sinks[0].lastError?.message ?? '');
        if (isStopped && deadLetters.records > 0)
          discarded += (await act('/dead/discard?all=true')).discarded;
        return discarded >= accepted;
      },
      120_000,
    );
    assert.equal(discarded, accepted);
    await until('it takes records again', () => post('last', 1, 1));
    assert.doesNotMatch(weir.stderr, /cannot write the log/);
  });
}

test('large requests beside a dead sink go through the volume many times, and the log stays writable', async (t) => {
  const rare = await startReceiver(t);
  rare.answer = () => 503;
  const { weir, post } = await start(t, [
    { name: 'healthy', topics: ['busy'], file: { path: '/dev/null' } },
    { name: 'dead', topics: ['rare'], http: { url: rare.url } },
  ]);
  const store = (topic: string, count: number) => until('it is stored', () => post(topic, 4000, count));
  const writer = async (topic: string, count: number) => {
    for (let round = 0; round < 12; round++) await store(topic, count);
  };
  await Promise.all([writer('busy', 2000), writer('busy', 500), writer('busy', 100), writer('rare', 200)]);
  rare.answer = () => 200;
  await rare.received(12 * 200);
  assert.doesNotMatch(weir.stderr, /cannot write the log/);
});
