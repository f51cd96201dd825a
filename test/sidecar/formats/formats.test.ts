// Each fixture is a data directory that a release left, as its files in base64. Never make one again:
// a new format adds a fixture, and the old ones must go on opening.
import assert from 'node:assert/strict';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { gunzipSync } from 'node:zlib';
import { follow } from '../../support/events.ts';
import { type Receiver, startReceiver } from '../../support/receiver.ts';
import { freePort, type Scope, scratchDirectory, startWeir } from '../../support/weir.ts';
import { type Fixture, makeFixture, specOf } from './make-fixture.ts';

/** Returns the directory that holds it as `data/`. */
function unpack(scope: Scope, files: Record<string, string>) {
  const directory = scratchDirectory(scope);
  for (const [name, base64] of Object.entries(files)) {
    const path = join(directory, 'data', name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, base64, 'base64');
  }
  return directory;
}

function readFixture(name: string) {
  return JSON.parse(gunzipSync(readFileSync(join(import.meta.dirname, name))).toString());
}

const idsOf = ({ requests }: Receiver) => requests.map(({ headers }) => String(headers['idempotency-key']));

test('a data directory of format version 1 opens with its backlog, ids, dead letter and stream', async (t) => {
  const directory = unpack(t, readFixture('version-1.json.gz'));
  const [receiver, port] = [await startReceiver(t, { port: await freePort() }), await freePort()];
  const spec = {
    sources: [{ name: 'web', http: { port } }],
    sinks: [
      { name: 'out', topics: ['orders'], http: { url: receiver.url, format: 'single', concurrency: 1 } },
    ],
    log: { retention: '36500d' },
  };
  // A start that writes in the new format comes first, so that old and new lie side by side.
  await receiver.stop();
  const weir = await startWeir(t, spec, { directory });
  await fetch(`http://127.0.0.1:${port}/v1/ingest/orders`, { method: 'POST', body: 'new' });
  await weir.stop();
  await weir.start();
  await receiver.start();

  assert.deepEqual(await receiver.received(4), ['one', 'two', 'x'.repeat(100_000), 'new']);
  // These ids, and the tail's, are the ones that the release itself gave.
  const ids = idsOf(receiver);
  assert.deepEqual(ids.slice(0, 3), [
    '1b9c6f1ec6da1a4c-0-0',
    '1b9c6f1ec6da1a4c-0-1',
    '1b9c6f1ec6da1a4c-108896-0',
  ]);
  assert.doesNotMatch(ids[3], /^1b9c6f1ec6da1a4c/);
  const tail = await follow(t, `http://127.0.0.1:${port}/v1/tail/orders`, {
    headers: { 'last-event-id': '0.0.1.fA_9VuBv7OX' },
  });
  assert.deepEqual(
    (await tail.received(2)).slice(0, 2).map(({ id }) => id),
    ['0.4g.0.U0VhRcmj6_0', '0.2c2o.0.nmexlmsGBgt'],
  );
  assert.deepEqual(
    [receiver.requests[0].headers['weir-key'], receiver.requests[0].headers['x-trace']],
    ['k', 't'],
  );
  const stream = `http://127.0.0.1:${port}/v1/stream/notes`;
  const headers = {
    'content-type': 'text/plain',
    'producer-id': 'p',
    'producer-epoch': '0',
    'producer-seq': '0',
  };
  assert.equal((await fetch(stream, { method: 'POST', headers, body: 'b' })).status, 204);
  assert.equal(await (await fetch(stream)).text(), 'ab');
  const { deadLetters, log } = await weir.status();
  assert.deepEqual([deadLetters.records, log.damagedBytes], [1, 0]);
  assert.doesNotMatch(weir.stderr, /damaged|missing/);
});

test('a data directory of format version 2 opens with all that it holds', async (t) => {
  // Until a release has left its fixture, this build's own directory stands in.
  const name = 'version-2.json.gz';
  const fixture: Fixture = existsSync(join(import.meta.dirname, name))
    ? readFixture(name)
    : await makeFixture(t);
  const [out, rare, port] = [await startReceiver(t), await startReceiver(t), await freePort()];
  const weir = await startWeir(t, specOf(port, out.url, rare.url), { directory: unpack(t, fixture.files) });

  assert.deepEqual([await out.received(1), idsOf(out)], [['failing'], [fixture.ids.failing]]);
  assert.deepEqual(await rare.received(2), ['owed', 'x'.repeat(100_000)]);
  assert.equal(idsOf(rare)[0], fixture.ids.owed);
  assert.equal(await (await fetch(`http://127.0.0.1:${port}/v1/stream/notes`)).text(), 'ab');
  const { deadLetters, log, removedSinks } = await weir.status();
  assert.deepEqual([deadLetters.records, log.damagedBytes, removedSinks], [1, 0, []]);
  assert.doesNotMatch(weir.stderr, /damaged|missing/);
});
