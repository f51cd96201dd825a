// No record stops another, in a real `weir run`.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { logBodies, logsExport } from '../../support/otlp.ts';
import { type Receiver, startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { freePort } from '../../support/weir.ts';
import { start } from './pipeline.ts';
import { numbered } from './rig.ts';

const bad = (count: number) => Array.from({ length: count }, (_, n) => `{"bad":${n}}`);
const isBad = (record: string) => record.includes('bad');
const failBad = (receiver: Receiver, status = 500) => {
  receiver.answer = ({ records }) => (records.some(isBad) ? status : 200);
};
const sinkTo = (receiver: Receiver, http = {}, others = {}) => ({
  sinks: [{ name: 'app', http: { url: receiver.url, ...http }, ...others }],
});
const SINGLE = { format: 'single', concurrency: 4 };

/** Posts the records, and a good one once they have failed, which shows whose fault that is. */
async function postFailing(
  { post, sink }: Awaited<ReturnType<typeof start>>,
  records: string[],
  headers = {},
) {
  const { retries } = await sink();
  await post('events', records, headers);
  await until(
    'they have failed',
    async () => (await sink()).retries >= retries + records.filter(isBad).length,
  );
  await post('events', ['"good"']);
}

describe('failing records', { concurrency: 3 }, () => {
  for (const status of [401, 500]) {
    test(`as many as the concurrency that get ${status} wait with their ids, and the rest flow`, async (t) => {
      const receiver = await startReceiver(t);
      failBad(receiver, status);
      const pipeline = await start(t, sinkTo(receiver, SINGLE));
      const { weir, post, waits, waiting, sink, command, settled } = pipeline;
      await postFailing(pipeline, bad(4));
      await post('events', numbered(200));
      await receiver.received(201);
      await waits(4);
      await until('only they are owed', async () => (await sink()).lagRecords === 4);
      await until('their age shows', () => weir.metric('weir_sink_oldest_owed_seconds{sink="app"'));
      assert.equal(await weir.metric('weir_sink_waiting_records{sink="app"'), 4);
      assert.match((await command('status')).stdout, /Sink "app" has 4 records waiting for a retry/);
      const listed = await command('retry', 'list', '--limit', '3');
      assert.match(listed.stdout, new RegExp(`answered ${status}\\n.*Showed 3 of 4 waiting records`, 's'));
      const first = await waiting('?limit=3');
      const ids = [...first.records, ...(await waiting(`?after=${first.next}`)).records].map(({ id }) => id);

      await weir.kill();
      await weir.start();
      await waits(4);
      receiver.answer = () => 200;
      assert.equal((await command('retry', 'now')).code, 0);
      await settled();
      const keys = receiver.requests
        .filter(({ records }) => isBad(records[0]))
        .map(({ headers }) => headers['idempotency-key']);
      assert.deepEqual([new Set(keys), ids.length], [new Set(ids), 4]);
      assert.deepEqual([receiver.records.filter(isBad).sort(), (await sink()).deadLetters], [bad(4), 0]);
    });
  }

  test('of a batch only the failing record waits, and it does not pin the log', async (t) => {
    const receiver = await startReceiver(t);
    failBad(receiver);
    const { weir, post, waits, sink } = await start(t, sinkTo(receiver), { log: { size: '16Mi' } });
    await post('events', numbered(1000).toSpliced(617, 0, ...bad(1)));
    await waits(1);
    assert.deepEqual((await receiver.received(1000)).toSorted(), numbered(1000).sort());
    const large = Array.from({ length: 100 }, () => `"${'x'.repeat(10_000)}"`);
    for (let count = 0; count < 24; count++) {
      await post('other', large);
      await until('it is delivered', async () => (await sink()).lagRecords === 1);
    }
    const { gate, log, debtors } = await weir.status();
    assert.deepEqual(
      [gate, log.backlogBytes < 1000, debtors.map(({ producer }) => producer)],
      ['open', true, ['events']],
    );
  });

  test('a key waits behind its failing record over a rename and a restart, and keeps the replica', async (t) => {
    const receiver = await startReceiver(t);
    failBad(receiver);
    const pipeline = await start(t, sinkTo(receiver));
    const { weir, post, waits, waiting, edit, act, sink } = pipeline;
    await postFailing(pipeline, bad(1), { 'weir-key': 'k' });
    await post('events', numbered(50), { 'weir-key': 'k' });
    await waits(51);
    assert.deepEqual(
      (await waiting('?limit=2')).records.map((each) => 'nextAttemptAt' in each),
      [true, false],
    );
    edit({ sinks: [{ ...sinkTo(receiver).sinks[0], name: 'renamed' }] });
    await until('it is renamed', async () => (await sink()).name === 'renamed');
    await weir.stop();
    await weir.start();
    await act('/drain');
    await until('the status says why it stays', async () =>
      /cannot leave while records wait/.test((await pipeline.command('status')).stdout),
    );
    receiver.answer = () => 200;
    await act('/retries/now');
    await until('it is drained', async () => (await weir.status()).phase === 'drained');
    assert.deepEqual(receiver.records, ['"good"', ...bad(1), ...numbered(50)]);
  });

  test('a caller gets its yes beside a stuck record, whose own caller gets none', async (t) => {
    const receiver = await startReceiver(t);
    const port = await freePort();
    const sources = [{ name: 'web', ack: 'delivered', deliveredTimeout: '4s', http: { port } }];
    const { waits } = await start(t, sinkTo(receiver, SINGLE), { sources });
    const send = async (body: string) =>
      (await fetch(`http://127.0.0.1:${port}/v1/ingest/events`, { method: 'POST', body })).status;
    // While its send hangs, the cursor cannot pass it.
    const held = Promise.withResolvers<number>();
    receiver.answer = ({ records }) => (records.some(isBad) ? held.promise : 200);
    const stuck = send('bad');
    await until('it is being sent', () => receiver.requests.length);
    assert.equal(await send('good'), 200);
    held.resolve(500);
    await until('it is tried again', () => receiver.requests.length > 2);
    assert.equal(await send('good'), 200);
    await waits(1);
    assert.ok((await stuck) >= 500);
  });

  test('a sink that has taken a record has thousands of rejections set aside at full speed, after a restart too', async (t) => {
    const receiver = await startReceiver(t);
    failBad(receiver, 400);
    const { weir, post, holds, sink, edit } = await start(t, sinkTo(receiver));
    await post('events', numbered(1));
    await receiver.received(1);
    await weir.stop();
    await weir.start();
    await post('events', bad(2000));
    await holds(2000);
    assert.equal((await sink()).state, 'ok');

    // At a new address it has to prove itself again, and the newest record does that.
    edit(sinkTo(receiver, { url: `${receiver.url}/moved` }));
    await until('it has moved', async () => {
      await post('events', bad(1));
      return receiver.requests.at(-1)?.path.endsWith('/moved');
    });
    await post('events', bad(300));
    await until('it is suspect', async () => (await sink()).state === 'suspect');
    await post('events', numbered(1, 1));
    await until('nothing is owed', async () => (await sink()).lagRecords === 0);
    assert.deepEqual(receiver.records, numbered(2));
  });

  test('an outage sees a few requests a second, and nothing is set aside', async (t) => {
    const receiver = await startReceiver(t);
    receiver.answer = () => 500;
    const { post, sink, settled } = await start(t, sinkTo(receiver, SINGLE, { retry: { maxAttempts: 1 } }));
    await post('events', numbered(500));
    await until('it has been probed', () => receiver.requests.length >= 30);
    const [from, to] = [receiver.requests[20].atMs, receiver.requests[29].atMs];
    assert.ok(to - from > 2000, `ten requests in ${to - from} ms`);
    const { state, waitingRecords } = await sink();
    receiver.answer = () => 200;
    await settled();
    assert.deepEqual([state, waitingRecords, (await sink()).deadLetters], ['down', 0, 0]);
    assert.deepEqual(receiver.records.toSorted(), numbered(500).sort());
  });

  test('a sink that times out on full batches is soon sent only what it takes', async (t) => {
    const receiver = await startReceiver(t);
    receiver.answer = ({ records }) => (records.length > 150 ? 'hang' : 200);
    const { post, settled } = await start(
      t,
      sinkTo(receiver, { timeout: '1s', batchRecords: 400, concurrency: 2 }),
    );
    await post('events', numbered(8000, 1000));
    await settled();
    assert.equal(new Set(receiver.records).size, 8000);
    const timedOut = receiver.requests.filter(({ records }) => records.length > 150).length;
    assert.ok(timedOut <= 10, `${timedOut} of 20 batches`);
  });

  test('an OTLP receiver that answers 400 gets a good item at most four times, and a bad export 17 requests', async (t) => {
    const receiver = await startReceiver(t);
    const itemsOf = ({ body }: { body: Buffer }): string[] => logBodies(JSON.parse(body.toString()));
    receiver.answer = (request) => (itemsOf(request).some(isBad) ? 400 : 200);
    const endpoint = new URL(receiver.url).origin;
    const { url, holds, list, settled } = await start(t, { sinks: [{ name: 'app', otlp: { endpoint } }] });
    const send = (items: string[]) =>
      fetch(`${url}/v1/logs`, {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify(logsExport(items)),
      });
    await send(numbered(999).toSpliced(700, 0, 'bad'));
    await holds(1);
    await settled();
    const times = Map.groupBy(receiver.requests.splice(0).flatMap(itemsOf), (item) => item);
    assert.deepEqual(
      [times.size, Math.max(...Array.from(times.values(), ({ length }) => length))],
      [1000, 4],
    );
    assert.deepEqual(logBodies(JSON.parse((await list()).letters[0].value as string)), ['bad']);
    await send(bad(1000));
    await holds(2);
    assert.equal(receiver.requests.length, 17);
  });

  test('rejectOn and retry make dead letters, and rateLimit spaces the requests', async (t) => {
    const receiver = await startReceiver(t);
    receiver.answer = ({ records: [record] }) => (record === '"forged"' ? 401 : isBad(record) ? 500 : 200);
    const limits = { retry: { maxAttempts: 4 }, rateLimit: 20 };
    const pipeline = await start(t, sinkTo(receiver, { ...SINGLE, rejectOn: [401] }, limits));
    const postedAtMs = Date.now();
    await pipeline.post('events', ['"forged"', ...bad(1), ...numbered(40)]);
    await pipeline.holds(2);
    await pipeline.settled();
    const reasons = (await pipeline.list()).letters.map(({ reason }) => reason.replace(receiver.url, 'it'));
    assert.deepEqual(reasons, ['it answered 401', 'retry.maxAttempts was reached (4): it answered 500']);
    assert.ok(receiver.requests.every(({ atMs }, index) => atMs - postedAtMs >= index * 50 - 20));
  });

  test('a pull source goes past waiting records, until they fill its share', async (t) => {
    const [api, receiver] = [await startReceiver(t), await startReceiver(t)];
    let pages = 0;
    const pad = 'x'.repeat(100_000);
    api.answer = () => {
      const items = [{ bad: pages, pad }, { bad: -pages, pad }, { n: pages }];
      const body = JSON.stringify({ items, next: `${++pages}` });
      return { status: 200, headers: { 'content-type': 'application/json' }, body };
    };
    failBad(receiver);
    const poll = {
      url: api.url,
      interval: '100ms',
      records: 'body.items',
      cursor: { param: 'after', next: 'body.next' },
    };
    const port = await freePort();
    const sources = [
      { name: 'api', poll },
      { name: 'web', http: { port } },
    ];
    const { weir, act } = await start(t, sinkTo(receiver, SINGLE), { sources, log: { size: '16Mi' } });
    const send = async () =>
      (await fetch(`http://127.0.0.1:${port}/v1/ingest/web`, { method: 'POST', body: 'light' })).status;
    let steadyLooks = 0;
    await until('it has stopped fetching', async () => {
      const before = pages;
      assert.equal(await send(), 200);
      const {
        sinks: [{ waitingBytes = 0 }],
      } = await weir.status();
      steadyLooks =
        pages === before && waitingBytes > 8e6 && pages === api.requests.length ? steadyLooks + 1 : 0;
      return steadyLooks >= 10 && Date.now() - api.requests[pages - 1].atMs > 2000;
    });
    const stoppedAt = pages;
    const { gate, log } = await weir.status();
    assert.deepEqual([gate, log.backlogBytes < 0.8 * log.roomBytes, await send()], ['open', true, 200]);
    receiver.answer = () => 200;
    await act('/retries/now');
    await until('it fetches again', () => pages > stoppedAt + 5);
  });
});

describe('weir skip', { concurrency: 3 }, () => {
  test('an ordered sink names the record that blocks it, and skip says first what it will do', async (t) => {
    const receiver = await startReceiver(t);
    failBad(receiver);
    const { weir, post, sink, command, settled, list, holds } = await start(
      t,
      sinkTo(receiver, { concurrency: 1 }),
    );
    await post('events', numbered(20).toSpliced(7, 0, ...bad(1)));
    const { id } = await until(
      'it is blocked',
      async () => (await sink()).state === 'down' && (await sink()).blockedBy,
    );
    assert.deepEqual([receiver.records, await weir.metric('weir_sink_blocked{')], [numbered(7), 1]);
    assert.ok((await command('status')).stdout.includes(`weir skip --sink app --id ${id}`));
    const asked = await command('skip', '--sink', 'app', '--id', id);
    assert.match(asked.stdout, /^This will make dead letters of 1 record \(9 B\) that sink "app" is owed/);
    assert.deepEqual([asked.code, (await sink()).blockedBy?.id], [1, id]);
    assert.match((await command('skip', '--sink', 'app', '--id', id, '--yes')).stdout, /Skipped 1 record\./);
    await settled();
    await holds(1);
    const [letter] = (await list(`?record=${id}`)).letters;
    assert.deepEqual([receiver.records, letter.value], [numbered(20), bad(1)[0]]);
  });

  test('with a concurrency of 1, every answered failure counts toward retry', async (t) => {
    const receiver = await startReceiver(t);
    failBad(receiver);
    const { post, holds, settled } = await start(
      t,
      sinkTo(receiver, { concurrency: 1 }, { retry: { maxAttempts: 2 } }),
    );
    await post('events', numbered(4).toSpliced(1, 0, ...bad(1)));
    await holds(1);
    await settled();
    const alone = receiver.requests.filter(({ records }) => records.join() === bad(1)[0]);
    assert.deepEqual([receiver.records, alone.length], [numbered(4), 2]);
  });

  test('what is skipped by age, topic and id stays skipped after a kill, and the rest arrives', async (t) => {
    const receiver = await startReceiver(t, { port: await freePort() });
    await receiver.stop();
    const { weir, post, act, call, sink, holds, settled, list } = await start(t, sinkTo(receiver));
    await post('orders', numbered(3));
    await post('logs.a', numbered(2, 100));
    const oldAtMs = Date.now();
    await until('they have aged', () => Date.now() - oldAtMs > 1500);
    await post('orders', numbered(3, 3));
    await post('logs.b', numbered(4, 200));
    await post('orders', numbered(3, 6));
    const age = `${Date.now() - oldAtMs - 100}ms`;
    assert.equal((await act(`/skip?sink=app&olderThan=${age}`)).records, 5);
    const plan = await act('/skip?sink=app&topic=logs.*&dryRun=true');
    await post('logs.b', ['"later"']);
    assert.deepEqual([plan.records, plan.topics], [4, ['logs.b']]);
    assert.equal((await act(`/skip?sink=app&topic=logs.*&until=${plan.until}`)).records, 4);
    await holds(9);
    await until('they are not owed', async () => (await sink()).lagRecords === 7);
    for (const query of [
      'sink=app',
      'sink=nobody&all=true',
      'sink=app&olderThan=soon',
      'sink=app&all=true&topik=a',
    ])
      assert.equal((await call('POST', `/skip?${query}`)).status, 400, query);
    assert.equal((await act('/skip?sink=app&id=unknown')).records, 0);

    await weir.kill();
    await weir.start();
    await receiver.start();
    await settled();
    assert.deepEqual(receiver.records.toSorted(), ['"later"', ...numbered(6, 3)]);
    const values = (await list()).letters.map(({ value }) => value);
    assert.deepEqual(values, [...numbered(3), ...numbered(2, 100), ...numbered(4, 200)]);
  });

  test('a skip stops before its dead letters overrun the log, and goes on once they are discarded', async (t) => {
    const receiver = await startReceiver(t);
    await receiver.stop();
    const { weir, post, act, sink, command, holds } = await start(t, sinkTo(receiver), {
      log: { size: '16Mi' },
    });
    for (let from = 0; from < 80_000; from += 2000) await post('events', numbered(2000, from));
    const { code, stdout, stderr } = await command('skip', '--sink', 'app', '--all', '--yes');
    const left = (await sink()).lagRecords;
    await holds(80_000 - left);
    assert.deepEqual(
      [code, left > 0, (await weir.status()).log.backlogBytes < 16 * 2 ** 20],
      [1, true, true],
    );
    assert.ok(stdout.includes(`Skipped ${(80_000 - left).toLocaleString('en-US')} records`), stdout);
    assert.match(stderr, /no room for more dead letters/);
    await act('/dead/discard?all=true');
    assert.deepEqual([(await act('/skip?sink=app&all=true')).records, (await sink()).lagRecords], [left, 0]);
  });

  test('a removed sink keeps its waiting records and its backlog until they are skipped or discarded', async (t) => {
    for (const how of ['skip', 'discardSinks']) {
      const receiver = await startReceiver(t);
      failBad(receiver);
      const pipeline = await start(t, sinkTo(receiver, SINGLE));
      const { weir, post, waits, edit, command, holds } = pipeline;
      await postFailing(pipeline, bad(2));
      await waits(2);
      await receiver.stop();
      await post('events', numbered(3));
      edit({ sinks: [] });
      await until('it is removed', async () => (await weir.status()).removedSinks.length);
      await weir.stop();
      await weir.start();
      const [{ lagRecords, waitingRecords }] = (await weir.status()).removedSinks;
      assert.deepEqual([lagRecords, waitingRecords], [5, 2]);
      if (how === 'skip') assert.equal((await command('skip', '--sink', 'app', '--all', '-y')).code, 0);
      else edit({ sinks: [], discardSinks: ['app'] });
      await until('it is forgotten', async () => (await weir.status()).removedSinks.length === 0);
      await holds(how === 'skip' ? 5 : 0);
      if (how !== 'skip')
        await until('nothing is kept', async () => (await weir.status()).log.backlogBytes === 0);
    }
  });

  test('dead letters follow a renamed sink, whether replayed before the rename or after', async (t) => {
    const receiver = await startReceiver(t);
    receiver.answer = () => 422;
    const { post, holds, act, edit, sink, list } = await start(t, sinkTo(receiver));
    await post('events', numbered(2));
    await holds(2);
    receiver.answer = () => 503;
    assert.equal((await act('/dead/replay?id=1')).replayed, 1);
    edit({ sinks: [{ ...sinkTo(receiver).sinks[0], name: 'renamed' }] });
    await until('it is renamed', async () => (await sink()).name === 'renamed');
    assert.equal((await list('?sink=renamed')).letters.length, 1);
    assert.equal((await act('/dead/replay?sink=renamed')).replayed, 1);
    receiver.answer = () => 200;
    assert.deepEqual((await receiver.received(2)).toSorted(), numbered(2));
  });
});
