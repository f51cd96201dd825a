// Backlog is the bytes that are owed, and the log keeps within its size.
import assert from 'node:assert/strict';
import { appendFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { runCommand } from '../../support/command.ts';
import { follow } from '../../support/events.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { postToManyTopics, startPipeline, stoppedReceiver } from './pipeline.ts';

const MIB = 1024 * 1024;
const SIZE_BYTES = 4 * MIB;
const log = { size: '4Mi', termLength: '256Ki' };
const lines = (bytes: number) => `${'x'.repeat(4095)}\n`.repeat(bytes / 4096);
const discarding = { name: 'healthy', topics: ['busy'], file: { path: '/dev/null' } };

test('a dead sink with a rare topic closes no gate, and loses nothing, beside a busy topic', async (t) => {
  const rare = await stoppedReceiver(t);
  const sinks = [discarding, { name: 'dead', topics: ['rare'], http: { url: rare.url, concurrency: 1 } }];
  const { weir, url, store, diskBytes } = await startPipeline(t, { log, sinks });
  const tail = await follow(t, `${url}/v1/tail/busy`);
  await store('/v1/ingest/busy', 'first');
  const [{ id }] = await tail.received(1);
  tail.close();
  const sent: string[] = [];
  for (let round = 0; round < 200; round++) {
    // Some are longer than a claim, and so lie in chunks.
    sent.push(`${round} ${'r'.repeat(round % 50 === 7 ? 100_000 : 10)}`);
    await store('/v1/ingest/rare', sent[round]);
    await store('/v1/ingest/busy', lines(round % 2 ? 16_384 : 160 * 1024));
    if (round === 120) await weir.kill().then(() => weir.start());
    assert.ok(diskBytes() < SIZE_BYTES * 1.1, `${diskBytes()} bytes are on the disk`);
  }
  await until('only the rare topic is backlog', async () => (await weir.status()).log.backlogBytes < 450_000);
  assert.ok((await weir.status()).log.segments < 32);
  assert.doesNotMatch(weir.stderr, /gate is held|damaged|cannot compact/);

  const resumed = await follow(t, `${url}/v1/tail/busy`, { headers: { 'last-event-id': id } });
  assert.equal((await resumed.received(1))[0].type, 'gap');
  resumed.close();
  await rare.start();
  assert.deepEqual(await rare.received(sent.length), sent);
  await until('nothing is owed', async () => (await weir.status()).log.backlogBytes === 0);
});

test('compaction keeps owed records that follow a segment whose file is longer than its frames', async (t) => {
  const rare = await stoppedReceiver(t);
  const sinks = [discarding, { name: 'dead', topics: ['rare'], http: { url: rare.url, concurrency: 1 } }];
  const { weir, store } = await startPipeline(t, { log, sinks });
  await store('/v1/ingest/busy', lines(128 * 1024));
  await store('/v1/ingest/rare', 'before');
  await weir.stop();
  await weir.start();
  await store('/v1/ingest/rare', 'after');
  await weir.stop();
  // As when a power cut undoes the cut that ends a segment.
  const folder = join(weir.dataDirectory, 'log');
  const [first] = readdirSync(folder)
    .filter((name) => name.endsWith('.segment'))
    .sort();
  appendFileSync(join(folder, first), Buffer.alloc(8192));
  await weir.start();
  for (let count = 0; count < 48; count++) await store('/v1/ingest/busy', lines(128 * 1024));
  await weir.stop();
  await weir.start();
  await store('/v1/ingest/rare', 'last');
  await rare.start();
  await until('the last arrives', () => rare.records.includes('last'));
  assert.deepEqual(rare.records, ['before', 'after', 'last']);
});

test('compaction goes on after a dead sink is widened to a topic that it has already freed', async (t) => {
  const rare = await stoppedReceiver(t);
  const dead = { name: 'dead', topics: ['rare'], http: { url: rare.url, concurrency: 1 } };
  // With the default terms, memory still holds all that was freed.
  const spec = { log: { size: '2Mi' }, sinks: [discarding, dead] };
  const { weir, store, edit } = await startPipeline(t, spec);
  const sent = ['first'];
  const flood = async () => {
    for (let count = 0; count < 48; count++) {
      sent.push(`rare ${sent.length}`);
      await store('/v1/ingest/rare', sent[sent.length - 1]);
      await store('/v1/ingest/busy', lines(64 * 1024));
    }
  };
  await store('/v1/ingest/rare', 'first');
  await store('/v1/ingest/other', 'freed');
  await flood();
  await edit({ sinks: [discarding, { ...dead, topics: ['rare', 'other'] }] });
  await flood();
  assert.doesNotMatch(weir.stderr, /cannot compact/);
  await rare.start();
  await until('the last arrives', () => rare.records.includes(sent[sent.length - 1]));
  assert.deepEqual(
    rare.records.filter((record) => record !== 'freed'),
    sent,
  );
});

test('a busy topic leaves a quiet stream its data, and a busy stream half the log', async (t) => {
  const { weir, url, send, store } = await startPipeline(t, { log, sinks: [discarding] });
  const flood = async () => {
    for (let count = 0; count < 64; count++) await store('/v1/ingest/busy', lines(128 * 1024));
  };
  await send('/v1/stream/quiet', 'a', 'PUT');
  await flood();
  await store('/v1/stream/quiet', 'b');
  await weir.kill().then(() => weir.start());
  await flood();
  assert.equal(await (await fetch(`${url}/v1/stream/quiet`)).text(), 'ab');
  const tail = await follow(t, `${url}/v1/tail/busy?from=start`);
  assert.equal((await tail.received(1))[0].type, 'message');
  tail.close();
  await until('stream data is no backlog', async () => (await weir.status()).log.backlogBytes === 0);

  const piece = (index: number) => String(index).padEnd(64 * 1024);
  const { headers } = await fetch(`${url}/v1/stream/long`, {
    method: 'PUT',
    headers: { 'content-type': 'text/plain' },
  });
  for (let index = 0; index < 56; index++) await store('/v1/stream/long', piece(index));
  await flood();
  const kept = await readStream(`${url}/v1/stream/long`);
  assert.ok(
    kept.length >= 0.45 * SIZE_BYTES && kept.length <= 0.65 * SIZE_BYTES,
    `${kept.length} bytes are kept`,
  );
  assert.ok(
    Array.from({ length: 56 }, (_, index) => piece(index))
      .join('')
      .endsWith(kept),
  );
  assert.equal(
    (await fetch(`${url}/v1/stream/long?offset=${headers.get('stream-next-offset')}`)).status,
    410,
  );
});

async function readStream(url: string) {
  let text = '';
  for (let offset = '-1'; ; ) {
    const response = await fetch(`${url}?offset=${offset}`);
    assert.equal(response.status, 200);
    text += await response.text();
    if (response.headers.has('stream-up-to-date')) return text;
    offset = response.headers.get('stream-next-offset') as string;
  }
}

test('stream data makes way, oldest first, for records that are owed', async (t) => {
  const receiver = await stoppedReceiver(t);
  const sink = { name: 'dead', topics: ['t*'], http: { url: receiver.url } };
  const { url, send, store, edit, diskBytes } = await startPipeline(t, {
    log,
    sinks: [{ ...sink, streams: ['notes'] }],
  });
  // This stays in the log for the sink, but a reader must not get it without what followed it.
  await send('/v1/stream/notes', 'owed', 'PUT');
  await edit({ sinks: [sink] });
  const pieces = Array.from({ length: 28 }, (_, index) => String(index).padEnd(64 * 1024));
  for (const piece of pieces) await store('/v1/stream/notes', piece);
  for (let index = 0; index < 42; index++) await store(`/v1/ingest/t${index}`, lines(64 * 1024));
  const kept = await readStream(`${url}/v1/stream/notes`);
  assert.ok(kept.length > 0 && kept.length < 1.4 * MIB, `${kept.length} bytes are kept`);
  assert.ok(pieces.join('').endsWith(kept));
  assert.ok(diskBytes() < SIZE_BYTES * 1.1);
  await receiver.start();
  await receiver.received(1 + 42 * 16);
});

test('a request that is far larger stored than sent is refused whole, and the log goes on', async (t) => {
  const receiver = await startReceiver(t);
  const steps = [{ topics: ['bad'], deadLetter: 'true' }];
  const { weir, post, store } = await startPipeline(t, {
    log,
    steps,
    sinks: [{ name: 'out', http: { url: receiver.url } }],
  });
  assert.equal(await post('short', 'x\n'.repeat(900_000)), 413);
  assert.equal(await post('bad', 'x\n'.repeat(50_000)), 413);
  await store('/v1/ingest/good', 'fine');
  assert.deepEqual(await receiver.received(1), ['fine']);
  const { gate, deadLetters } = await weir.status();
  assert.deepEqual([gate, deadLetters.records], ['open', 0]);
});

test('large requests, many at once, do not take the log past its size', async (t) => {
  const { store, diskBytes } = await startPipeline(t, { log, sinks: [discarding] });
  let mostBytes = 0;
  const watch = setInterval(() => (mostBytes = Math.max(mostBytes, diskBytes())), 2);
  t.after(() => clearInterval(watch));
  const bodies = [lines(3 * MIB), lines(MIB), 'x\n'.repeat(400_000)];
  await Promise.all(
    bodies.map(async (body) => {
      for (let count = 0; count < 4; count++) await store('/v1/ingest/busy', body);
    }),
  );
  clearInterval(watch);
  assert.ok(
    mostBytes > SIZE_BYTES / 2 && mostBytes < SIZE_BYTES * 1.1,
    `${mostBytes} bytes were on the disk`,
  );
});

test('a producer whose records all become dead letters is refused alone', async (t) => {
  const receiver = await startReceiver(t);
  const steps = [{ topics: ['bad'], deadLetter: 'true' }];
  const { weir, post, store, diskBytes } = await startPipeline(t, {
    log,
    steps,
    sinks: [{ name: 'out', http: { url: receiver.url } }],
  });
  let refusals = 0;
  for (let count = 0; refusals < 10; count++) {
    assert.ok(count < 500, 'it is never refused');
    if ((await post('bad', 'x\n'.repeat(500))) === 429) refusals++;
    assert.ok(diskBytes() < SIZE_BYTES * 1.1, `${diskBytes()} bytes are on the disk`);
  }
  for (let count = 0; count < 20; count++) await store('/v1/ingest/good', lines(64 * 1024));
  const { debtors } = await weir.status();
  assert.equal(debtors[0].producer, 'bad');
  assert.doesNotMatch(weir.stderr, /gate is held/);
});

test('dead letters that a sink makes wait for room, and keep the log within its size', async (t) => {
  const receiver = await startReceiver(t);
  receiver.answer = ({ records }) => (records[0] === 'good' ? 200 : { status: 400, body: 'n'.repeat(500) });
  const sinks = [{ name: 'out', http: { url: receiver.url, format: 'single' } }];
  const { weir, store, diskBytes } = await startPipeline(t, {
    log: { size: '1Mi', termLength: '64Ki' },
    sinks,
  });
  await store('/v1/ingest/orders', 'good');
  await receiver.received(1);
  await store('/v1/ingest/orders', 'x\n'.repeat(2000));
  const isFull = async () => /log is full/.test((await weir.status()).sinks[0].lastError?.message ?? '');
  await until('the sink waits for room', async () => (await isFull()) && diskBytes() < 1.25 * MIB);
  const env = { WEIR_ADMIN_URL: weir.adminUrl, WEIR_DATA_DIR: weir.dataDirectory };
  await until('discarding lets it go on', async () => {
    await runCommand(t, ['dead', 'discard', '--all'], '', env);
    const {
      log: { backlogBytes },
      gate,
    } = await weir.status();
    return backlogBytes === 0 && gate === 'open';
  });
});

test('thousands of topic names are all admitted, and a flooding one among them is still refused alone', async (t) => {
  const receiver = await stoppedReceiver(t);
  const { weir, url, post } = await startPipeline(t, {
    log,
    sinks: [{ name: 'out', http: { url: receiver.url } }],
  });
  assert.deepEqual(await postToManyTopics(url, 6000, 8), { 200: 6000 });
  let status = 200;
  while (status === 200) status = await post('flood', lines(16_384));
  assert.deepEqual([status, await post('newcomer', 'hello')], [429, 200]);
  assert.deepEqual(
    (await weir.status()).debtors.slice(0, 2).map(({ producer }) => producer),
    ['flood', '(others)'],
  );
  await receiver.start();
  await until('nothing is owed', async () => (await weir.status()).debtors.length === 0);
});
