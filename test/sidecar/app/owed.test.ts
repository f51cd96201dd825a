// What a sink was owed stays owed, whatever is edited, and an id names one record.
import assert from 'node:assert/strict';
import { cpSync, rmSync } from 'node:fs';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { runCommand } from '../../support/command.ts';
import { follow } from '../../support/events.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { startPipeline, stoppedReceiver } from './pipeline.ts';

test('a topic that is moved to another sink leaves its backlog owed, over a crash too', async (t) => {
  const [first, second] = [await stoppedReceiver(t), await startReceiver(t)];
  const sinks = (one: string[], two: string[]) => ({
    sinks: [
      { name: 'first', topics: one, http: { url: first.url } },
      { name: 'second', topics: two, http: { url: second.url } },
    ],
  });
  const { weir, post, edit } = await startPipeline(t, sinks(['orders', 'other'], ['none']));
  await post('orders', 'before');
  await edit(sinks(['other'], ['orders']));
  await post('orders', 'after');
  await until('the second sink has the new record', () => second.records.includes('after'));
  await weir.kill();
  await weir.start();
  assert.equal((await weir.status()).sinks[0].lagRecords, 1);
  await first.start();
  await until('nothing is owed', async () => (await weir.status()).log.backlogBytes === 0);
  assert.deepEqual(first.records, ['before']);
});

test('a caller that waits for delivery gets no yes from a mistyped topic or a removed sink', async (t) => {
  const receiver = await stoppedReceiver(t);
  const sink = (topic: string) => ({
    sinks: [{ name: 'out', topics: [topic], http: { url: receiver.url } }],
  });
  const source = { ack: 'delivered', deliveredTimeout: '2m' };
  const { weir, post, edit } = await startPipeline(t, sink('orders'), source);
  const answer = post('orders', 'one').then((status) => [status, [...receiver.records]]);
  await until('it is owed', async () => (await weir.status()).sinks[0].lagRecords === 1);
  await edit(sink('ordrs'));
  await edit({ sinks: [] });
  assert.match(weir.stderr, /a removed sink is still owed records/);
  assert.deepEqual(
    (await weir.status()).removedSinks.map(({ name, lagRecords }) => [name, lagRecords]),
    [['out', 1]],
  );
  await edit(sink('orders'));
  await receiver.start();
  assert.deepEqual(await answer, [200, ['one']]);
  assert.deepEqual((await weir.status()).removedSinks, []);
});

test('a renamed sink keeps its place and its replayed dead letters, and leaves no cursor behind', async (t) => {
  const receiver = await stoppedReceiver(t);
  const named = (name: string) => ({ sinks: [{ name, http: { url: receiver.url, concurrency: 1 } }] });
  const { weir, post, edit } = await startPipeline(t, named('old'));
  receiver.answer = ({ records }) => (records.includes('refused') ? 400 : 200);
  await receiver.start();
  await post('orders', 'taken');
  await receiver.received(1);
  await post('orders', 'refused');
  await until('it is a dead letter', async () => (await weir.status()).deadLetters.records === 1);
  await receiver.stop();
  const replay = await runCommand(t, ['dead', 'replay', '--all'], '', {
    WEIR_ADMIN_URL: weir.adminUrl,
    WEIR_DATA_DIR: weir.dataDirectory,
  });
  assert.equal(replay.code, 0, replay.stderr);
  await post('orders', 'waiting');
  await edit(named('new'));
  const { sinks, removedSinks } = await weir.status();
  assert.deepEqual([sinks[0].lagRecords, removedSinks], [2, []]);
  receiver.answer = () => 200;
  await receiver.start();
  await until('nothing is owed', async () => (await weir.status()).log.backlogBytes === 0);
  assert.deepEqual(receiver.records.toSorted(), ['refused', 'taken', 'waiting']);
});

test('a new sink begins where its startFrom says, and only once', async (t) => {
  const receivers = await Promise.all(Array.from({ length: 4 }, () => startReceiver(t)));
  const sink = (index: number, startFrom?: string) => ({
    name: `s${index}`,
    startFrom,
    http: { url: receivers[index].url },
  });
  const { weir, post, edit } = await startPipeline(t, { sinks: [sink(0)] });
  await post('orders', 'old');
  await until('it is delivered', async () => (await weir.status()).log.backlogBytes === 0);
  await sleep(20);
  await edit({ sinks: [sink(0), sink(1, 'earliest'), sink(2, '1h'), sink(3, '10ms')] });
  await post('orders', 'new');
  await Promise.all(receivers.map((each) => until('it arrives', () => each.records.includes('new'))));
  await weir.stop();
  await weir.start();
  await until('nothing is owed', async () => (await weir.status()).log.backlogBytes === 0);
  const both = ['new', 'old'];
  assert.deepEqual(
    receivers.map(({ records }) => records.toSorted()),
    [both, both, both, ['new']],
  );
});

test('a restored directory gives its old records their ids, and new records new ones', async (t) => {
  const receiver = await stoppedReceiver(t);
  const { weir, url, post } = await startPipeline(t, {
    sinks: [{ name: 'out', http: { url: receiver.url, format: 'single' } }],
  });
  await post('orders', 'old');
  await weir.stop();
  const copy = `${weir.dataDirectory}-copy`;
  cpSync(weir.dataDirectory, copy, { recursive: true });
  await receiver.start();
  await weir.start();
  await post('orders', 'one');
  await receiver.received(2);
  const [, seen] = await (await follow(t, `${url}/v1/tail/orders?from=start`)).received(2);
  await weir.stop();

  rmSync(weir.dataDirectory, { recursive: true });
  cpSync(copy, weir.dataDirectory, { recursive: true });
  await weir.start();
  await post('orders', 'two');
  await receiver.received(4);
  const idsOf = (body: string) =>
    receiver.requests
      .filter(({ records }) => records[0] === body)
      .map(({ headers }) => String(headers['idempotency-key']));
  const [[old, oldAgain], [one], [two]] = ['old', 'one', 'two'].map(idsOf);
  assert.equal(oldAgain, old);
  assert.equal(two.slice(16), one.slice(16), 'the position is used again');
  assert.notEqual(two, one);
  // A tail that had seen "one" must not take "two" for it.
  const resumed = await follow(t, `${url}/v1/tail/orders`, { headers: { 'last-event-id': seen.id } });
  assert.deepEqual(
    (await resumed.received(3)).map(({ type, data }) => (type === 'gap' ? type : data)),
    ['gap', 'old', 'two'],
  );
});

test('a sink that turns into an otlp sink makes dead letters of the other records that it was owed', async (t) => {
  const [stopped, collector] = [await stoppedReceiver(t), await startReceiver(t)];
  const { weir, post, edit } = await startPipeline(t, {
    sinks: [{ name: 'out', http: { url: stopped.url } }],
  });
  await post('orders', 'one');
  await edit({ sinks: [{ name: 'out', otlp: { endpoint: collector.url } }] });
  await until('it is a dead letter', async () => (await weir.status()).deadLetters.records === 1, 20_000);
  assert.deepEqual(collector.requests, []);
});
