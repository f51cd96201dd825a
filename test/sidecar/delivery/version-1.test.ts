import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { gunzipSync } from 'node:zlib';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { freePort, scratchDirectory, startWeir } from '../../support/weir.ts';

test('a dead letter of format version 1 keeps its number, shares a file with new ones, and is replayed', async (t) => {
  const directory = scratchDirectory(t);
  const fixture = gunzipSync(readFileSync(join(import.meta.dirname, '../formats/version-1.json.gz')));
  for (const [name, base64] of Object.entries<string>(JSON.parse(fixture.toString()))) {
    mkdirSync(dirname(join(directory, 'data', name)), { recursive: true });
    writeFileSync(join(directory, 'data', name), base64, 'base64');
  }
  const receiver = await startReceiver(t);
  receiver.answer = ({ records }) => (records[0] === 'two' ? 422 : 200);
  const spec = {
    sources: [{ name: 'web', http: { port: await freePort() } }],
    sinks: [{ name: 'out', topics: ['*'], http: { url: receiver.url, format: 'single' } }],
    log: { retention: '36500d' },
  };
  const weir = await startWeir(t, spec, { directory, env: { WEIR_ADMIN_TOKEN: 'token' } });
  const call = async (method: string, path: string) =>
    (await fetch(weir.adminUrl + path, { method, headers: { authorization: 'Bearer token' } })).json();
  await until('there is a second letter', async () => (await weir.status()).deadLetters.records === 2);
  const [old, added] = (await call('GET', '/dead')).letters;
  assert.deepEqual([old.id, old.recordId, added.id, added.value], [1, undefined, 2, 'two']);
  assert.ok(!receiver.records.includes(old.value));
  assert.equal((await call('POST', '/dead/replay?id=1')).replayed, 1);
  await until('it arrives', () => receiver.records.includes(old.value));
});
