// Edits, skips and restores that come while records wait, in a real `weir run`.
import assert from 'node:assert/strict';
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, type TestContext, test } from 'node:test';
import { postLines } from '../../support/dedupe.ts';
import { type Receiver, startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { freePort } from '../../support/weir.ts';
import { start } from './pipeline.ts';
import { numbered } from './rig.ts';

const BAD = '{"n":"bad"}';
const sinkTo = ({ url }: Receiver) => ({ sinks: [{ name: 'app', http: { url, format: 'single' } }] });

async function pickyReceiver(t: TestContext) {
  const receiver = await startReceiver(t, { port: await freePort() });
  receiver.answer = ({ records }) => (records.includes(BAD) ? 500 : 200);
  return receiver;
}

/** Sends other records, which show whose fault the failures are, until one record waits. */
async function untilOneWaits({ post, sink }: Awaited<ReturnType<typeof start>>) {
  let count = 0;
  await until('it waits', async () => {
    await post('other', numbered(1, 1000 + count++));
    return (await sink()).waitingRecords === 1;
  });
  await until('only it is owed', async () => (await sink()).lagRecords === 1);
}

/** Enough of S3 for a sink. While it is down it still answers listings, so that ranges are planned and sent. */
async function startStore(t: TestContext) {
  const receiver = await startReceiver(t);
  const key = { env: 'WEIR_ADMIN_TOKEN' };
  const endpoint = new URL(receiver.url).origin;
  const s3 = {
    url: 's3://lake',
    endpoint,
    accessKeyId: key,
    secretAccessKey: key,
    compression: 'none',
    batchWait: '50ms',
  };
  const puts = () => receiver.requests.filter(({ method }) => method === 'PUT');
  const store = {
    isDown: false,
    spec: { sinks: [{ name: 'app', s3 }] },
    puts,
    rows: () => puts().flatMap(({ status, body }) => (status === 200 ? String(body).trim().split('\n') : [])),
  };
  receiver.answer = ({ method }) =>
    method === 'PUT' ? (store.isDown ? 500 : 200) : { status: 200, body: '<ListBucketResult/>' };
  return store;
}

describe('while records wait', { concurrency: 3 }, () => {
  test('one that is skipped by id during an outage is not sent when the sink is back', async (t) => {
    const receiver = await pickyReceiver(t);
    const pipeline = await start(t, sinkTo(receiver));
    const { post, act, waiting, sink, holds, settled } = pipeline;
    await post('events', [BAD], { 'weir-key': 'k' });
    await untilOneWaits(pipeline);
    await receiver.stop();
    await until('it is tried', async () => /ECONNREFUSED/.test((await sink()).lastError?.message ?? ''));
    await act(`/skip?sink=app&id=${(await waiting()).records[0].id}`);
    await holds(1);
    receiver.answer = () => 200;
    await receiver.start();
    for (const value of numbered(2)) {
      await act('/retries/now');
      await post('events', [value], { 'weir-key': 'k' });
      await settled();
    }
    assert.ok(!receiver.records.includes(BAD));
  });

  test('a repeat gets no yes for an original that has waited since before a restart', async (t) => {
    const [receiver, port, delivered] = [await pickyReceiver(t), await freePort(), await freePort()];
    const sources = [
      { name: 'web', http: { port } },
      { name: 'callers', ack: 'delivered', deliveredTimeout: '1s', http: { port: delivered } },
    ];
    const pipeline = await start(t, sinkTo(receiver), { sources, steps: [{ dedupe: 'value.n' }] });
    const post = async (topic: string, [line]: string[]) =>
      assert.equal(await postLines(port, topic, line), 200);
    await post('events', [BAD]);
    await untilOneWaits({ ...pipeline, post });
    await pipeline.weir.stop();
    await pipeline.weir.start();
    assert.equal(await postLines(delivered, 'events', BAD), 503);
    receiver.answer = () => 200;
    await pipeline.act('/retries/now');
    await pipeline.settled();
    assert.equal(await postLines(delivered, 'events', BAD), 200);
  });

  test('a caller gets no yes for what discardSinks lets go, and another sink keeps its caller', async (t) => {
    const [receiver, port] = [await pickyReceiver(t), await freePort()];
    await receiver.stop();
    const sources = [{ name: 'web', ack: 'delivered', deliveredTimeout: '2m', http: { port } }];
    const sinks = ['a', 'b'].map((name) => ({ name, topics: [name], http: { url: receiver.url } }));
    const { weir, edit } = await start(t, { sinks }, { sources });
    const [first, second] = [postLines(port, 'a', '1'), postLines(port, 'b', '2')];
    await until('both are owed', async () =>
      (await weir.status()).sinks.every(({ lagRecords }) => lagRecords),
    );
    edit({ sinks: sinks.slice(1), discardSinks: ['a'] });
    assert.equal(await first, 503);
    await receiver.start();
    assert.deepEqual([await second, receiver.records], [200, ['2']]);
  });

  test('a dead letter reaches a renamed sink or is held for a narrowed one, and never both', async (t) => {
    const receiver = await pickyReceiver(t);
    await receiver.stop();
    const sinks = (name: string, ...topics: string[]) => ({
      sinks: [{ name, topics, http: { url: receiver.url } }],
    });
    const steps = [{ deadLetter: 'topic == "events"' }];
    const { weir, post, edit, sink, holds, settled } = await start(t, sinks('first', '_dead'), { steps });
    const editTo = (name: string, ...topics: string[]) => {
      edit(sinks(name, ...topics));
      // Any write during the edit makes the collector look at its letters.
      return until('it is in force', async () => {
        await Promise.all(numbered(4).map((line) => post('unselected', [line])));
        return (await sink()).name === name && (topics.includes('_dead') || (await sink()).lagRecords === 0);
      });
    };
    await post('events', ['1']);
    for (const name of ['second', 'third', 'fourth']) await editTo(name, '_dead');
    await receiver.start();
    await settled();
    assert.equal((await weir.status()).deadLetters.records, 0);

    await receiver.stop();
    await post('events', ['2']);
    await editTo('fourth', 'orders');
    await holds(1);
    await receiver.start();
    await post('orders', ['3']);
    await settled();
    assert.deepEqual(receiver.records, ['1', '3']);
  });

  test('a sink that turns into a range sink gets what was in its retry queue', async (t) => {
    const [receiver, store] = [await pickyReceiver(t), await startStore(t)];
    const pipeline = await start(t, sinkTo(receiver));
    await pipeline.post('events', [BAD], { 'weir-key': 'k' });
    await untilOneWaits(pipeline);
    await pipeline.post('events', numbered(2), { 'weir-key': 'k' });
    await pipeline.waits(3);
    pipeline.edit(store.spec);
    await pipeline.settled();
    assert.deepEqual(store.rows(), [BAD, ...numbered(2)]);
  });

  test('a range that has been sent in vain loses what is skipped, over a kill too, and the rest lands once', async (t) => {
    const store = await startStore(t);
    const { weir, post, edit, act, holds, list, settled } = await start(t, { sinks: [] });
    await post('orders', numbered(2));
    const oldAtMs = Date.now();
    await until('they have aged', () => Date.now() - oldAtMs > 1500);
    await post('logs', numbered(2, 100));
    const position = (await weir.status()).log.durablePosition;
    await post('orders', numbered(2, 2));
    store.isDown = true;
    edit(store.spec);
    await until('it has been sent', () => store.puts().length);
    assert.equal((await act(`/skip?sink=app&olderThan=${Date.now() - oldAtMs - 100}ms`)).records, 2);
    assert.equal((await act('/skip?sink=app&topic=logs')).records, 2);
    await holds(4);
    const [run] = String((await list()).letters[0].recordId).split('-');
    assert.equal((await act(`/skip?sink=app&id=${run}-${position}-0`)).records, 1);
    await holds(5);
    await weir.kill();
    store.isDown = false;
    await weir.start();
    await settled();
    assert.deepEqual(store.rows(), numbered(1, 3));
    await act('/dead/replay?all=true');
    await settled();
    assert.deepEqual(store.rows().sort(), [...numbered(4), ...numbered(2, 100)].sort());
  });

  test('records that swell behind a failing one do not overrun the log, and then arrive in order', async (t) => {
    const receiver = await pickyReceiver(t);
    const sinks = [{ name: 'app', http: { url: receiver.url } }];
    const pipeline = await start(t, { sinks }, { log: { size: '16Mi' } });
    const { weir, post, sink, act, waiting } = pipeline;
    // A request has its key once in the log, and the queue has it for each record.
    const key = { 'weir-key': 'k'.repeat(1000) };
    await post('events', [BAD], key);
    await untilOneWaits(pipeline);
    const values = numbered(20_000);
    await post('events', values, key);
    await until(
      'the queue is full',
      async () => /has filled/.test((await sink()).lastError?.message ?? ''),
      90_000,
    );
    const { backlogBytes, sizeBytes } = (await weir.status()).log;
    assert.ok(backlogBytes < sizeBytes, `${backlogBytes} bytes`);
    receiver.records.length = 0;
    await act(`/skip?sink=app&id=${(await waiting('?limit=1')).records[0].id}`);
    await until('all has arrived', async () => (await sink()).lagRecords === 0, 90_000);
    assert.deepEqual([receiver.records, (await weir.status()).gate], [values, 'open']);
  });

  test('a copy whose state files are newer than its log does not take new records for skipped ones', async (t) => {
    const receiver = await pickyReceiver(t);
    const pipeline = await start(t, sinkTo(receiver));
    const { weir, post, act, settled, list, holds } = pipeline;
    await receiver.stop();
    await post('orders', ['0']);
    await weir.stop();
    const copy = `${weir.dataDirectory}-copy`;
    cpSync(weir.dataDirectory, copy, { recursive: true });
    await weir.start();
    await post('orders', ['1']);
    await post('logs', ['2']);
    const { until: end } = await act('/skip?sink=app&topic=logs');
    await holds(1);
    const [run, position] = String((await list()).letters[0].recordId).split('-');
    // The two entries are of one size.
    const id = `${run}-${2 * Number(position) - end}-0`;
    assert.equal((await act(`/skip?sink=app&id=${id}`)).records, 1);
    await weir.stop();
    for (const name of ['cursors', 'sinks.state']) cpSync(join(weir.dataDirectory, name), join(copy, name));
    rmSync(weir.dataDirectory, { recursive: true });
    cpSync(copy, weir.dataDirectory, { recursive: true });
    await weir.start();
    await post('orders', ['3']);
    await post('logs', ['4']);
    await receiver.start();
    await receiver.received(3);
    await settled();
    assert.deepEqual(receiver.records.toSorted(), ['0', '3', '4']);
  });
});
