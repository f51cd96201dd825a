import assert from 'node:assert/strict';
import { until } from './wait.ts';
import { freePort, type Scope, startWeir } from './weir.ts';

const REQUEST_IDS = 5000;

export function idLines(from: number, to: number, more = '') {
  return Array.from({ length: to - from }, (_, index) => `{"id":${from + index}${more}}\n`).join('');
}

export async function postLines(port: number, topic: string, body: string) {
  const headers = { 'content-type': 'application/x-ndjson' };
  const response = await fetch(`http://127.0.0.1:${port}/v1/ingest/${topic}`, {
    method: 'POST',
    headers,
    body,
  });
  await response.arrayBuffer();
  return response.status;
}

/** Sends `count` ids through a log that cannot keep their records, crashes, and sends them all again. */
export async function rememberIds(scope: Scope, count: number, logSize: string) {
  const port = await freePort();
  const spec = {
    sources: [{ name: 'web', http: { port } }],
    steps: [{ dedupe: 'value.id' }],
    log: { size: logSize },
  };
  const weir = await startWeir(scope, spec, { args: ['--memory-limit', '256Mi'] });
  const sendAll = async (more: string) => {
    for (let from = 0; from < count; from += REQUEST_IDS) {
      const body = idLines(from, from + REQUEST_IDS, more);
      await until('the request is taken', async () => (await postLines(port, 'orders', body)) === 200);
    }
  };
  await sendAll(`,"text":"${'x'.repeat(500)}"`);
  const { log, steps } = await weir.status();
  assert.deepEqual([steps[0].dropped, log.storedBytes < log.durablePosition], [0, true]);
  const firstPeakBytes = weir.peakResidentBytes();

  await weir.kill();
  const killedAtMs = performance.now();
  await weir.start();
  const startMs = performance.now() - killedAtMs;
  await sendAll('');
  assert.equal((await weir.status()).steps[0].dropped, count);
  assert.equal(await weir.metric('weir_dedupe_ids'), count);
  assert.equal((await weir.status()).gate, 'open');
  return { peakBytes: Math.max(firstPeakBytes, weir.peakResidentBytes()), startMs };
}
