// Setting records aside in a log that is nearly full, in a real `weir run`.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import type { Scope } from '../../support/weir.ts';
import { start } from './pipeline.ts';

const SIZE_BYTES = 1024 * 1024;
/** They take 60% of the log, which cannot hold them twice. */
const RECORDS = 39;
const log = { size: '1Mi', termLength: '64Ki' };

/** A pipeline whose sink has taken a record, so that it is not suspect. */
async function startSmall(scope: Scope, http: object) {
  const receiver = await startReceiver(scope);
  const sinks = [{ name: 'out', http: { url: receiver.url, timeout: '5m', ...http } }];
  const pipeline = await start(scope, { sinks }, { log });
  await pipeline.post('events', ['"good"']);
  await pipeline.settled();
  const fill = async (keyOf?: (index: number) => string) => {
    for (let index = 0; index < RECORDS; index++)
      await pipeline.post('events', [`"${'x'.repeat(16_000)}"`], keyOf && { 'weir-key': keyOf(index) });
  };
  const backlogBytes = async () => (await pipeline.weir.status()).log.backlogBytes;
  return { ...pipeline, receiver, fill, backlogBytes };
}

for (const [name, http, keyOf] of [
  ['single records', { format: 'single' }, undefined],
  ['batches', {}, undefined],
  ['batches of several keys', {}, (index: number) => `key-${index}`],
] as const) {
  test(`the oldest record becomes a dead letter after later ${name} have filled the log with theirs`, async (t) => {
    const { receiver, post, fill, holds, settled, backlogBytes, weir } = await startSmall(t, http);
    const [oldest, others] = [Promise.withResolvers<number>(), Promise.withResolvers<number>()];
    receiver.answer = ({ records }) => (records.includes('"oldest"') ? oldest : others).promise;
    await post('events', ['"oldest"']);
    await until('it is sent', () => receiver.requests.length === 2);
    await fill(keyOf);

    others.resolve(400);
    const rejectedAlone = () => receiver.requests.filter((r) => r.status === 400 && r.records.length === 1);
    await until('the others are rejected', () => rejectedAlone().length === RECORDS);
    const held: number[] = [];
    await until('no more letters are written', async () => {
      held.unshift((await weir.status()).deadLetters.records);
      return held[0] > 0 && held[0] === held[8];
    });
    const bytesBefore = await backlogBytes();
    oldest.resolve(400);
    await holds(RECORDS + 1);
    await settled();
    assert.ok(bytesBefore < 0.8 * SIZE_BYTES, `${bytesBefore} bytes were backlog`);
  });
}

test('the oldest record goes to the retry queue after later ones have filled the log with their copies', async (t) => {
  const { receiver, post, fill, waits, settled, sink, act, weir } = await startSmall(t, { format: 'single' });
  const answers = { '"oldest"': Promise.withResolvers<number>(), '"bad"': Promise.withResolvers<number>() };
  const tries = (body: string) => receiver.requests.filter((each) => String(each.body) === body).length;
  receiver.answer = ({ records: [body] }) => {
    if (!(body in answers)) return 200;
    return tries(body) === 1 ? 500 : answers[body as keyof typeof answers].promise;
  };
  await post('events', ['"oldest"']);
  await post('events', ['"bad"'], { 'weir-key': 'k' });
  await until('both have failed', () => tries('"oldest"') > 1 && tries('"bad"') > 1);
  await post('events', ['"good"']);
  await receiver.received(2);
  await fill(() => 'k');

  answers['"bad"'].resolve(500);
  await until('the queue has grown', async () => ((await sink()).waitingBytes ?? 0) > SIZE_BYTES / 16);
  answers['"oldest"'].resolve(500);
  await waits(RECORDS + 2);
  receiver.answer = () => 200;
  await act('/retries/now');
  await settled();
  assert.equal(receiver.records.length, RECORDS + 4);
  assert.doesNotMatch(weir.stderr, /gate is held/);
});

test('very short records behind a failing one take no more in the retry queue, and stop nobody', async (t) => {
  const receiver = await startReceiver(t);
  const failing = Promise.withResolvers<number>();
  receiver.answer = ({ records }) => {
    if (!records.includes('"bad"')) return 200;
    return receiver.requests.length === 1 ? 500 : failing.promise;
  };
  const sinks = [{ name: 'out', http: { url: receiver.url } }];
  const { weir, post, waits, settled, sink, act } = await start(t, { sinks }, { log });
  const short = Array.from({ length: 40_000 }, (_, index) => `${index}`);
  await post('events', ['"bad"'], { 'weir-key': 'k' });
  await until('it has failed', () => receiver.requests.length > 1);
  await post('events', ['"good"']);
  for (let from = 0; from < short.length; from += 5000)
    await post('events', short.slice(from, from + 5000), { 'weir-key': 'k' });
  const { lagBytes } = await sink();
  failing.resolve(500);
  await waits(1 + short.length);
  await post('events', ['"good"']);
  await receiver.received(2);
  const { waitingBytes = Infinity } = await sink();
  assert.ok(waitingBytes < lagBytes * 1.25, `${lagBytes} bytes became ${waitingBytes}`);
  assert.doesNotMatch(weir.stderr, /gate is held/);

  await weir.stop();
  await weir.start();
  await until('they are charged again', async () => {
    const [debtor] = (await weir.status()).debtors;
    return Math.abs(debtor.bytes / waitingBytes - 1) < 0.05;
  });
  receiver.answer = () => 200;
  await act('/retries/now');
  await settled();
  assert.deepEqual(receiver.records.slice(2), ['"bad"', ...short]);
  await until('nothing is owed', async () => (await weir.status()).debtors.length === 0);
});

test('a sink whose own dead letters have filled the log says to give them another sink, which frees it', async (t) => {
  const receiver = await startReceiver(t);
  const http = { url: receiver.url, format: 'single' };
  const sinks = [{ name: 'out', topics: ['events', '_dead'], http }];
  const { weir, post, settled, sink, edit } = await start(t, { sinks }, { log });
  await post('events', ['"good"']);
  await settled();
  receiver.answer = ({ headers }) =>
    headers['weir-dead-reason'] ? 200 : { status: 400, body: 'x'.repeat(300) };
  const records = Array.from({ length: 2000 }, (_, index) => `${index}`);
  await post('events', records);
  const { message } = await until('it has stopped', async () => {
    const { lastError } = await sink();
    return lastError?.message.includes('the log is full') && lastError;
  });
  assert.match(message, /move _dead to a sink of its own/);

  edit({
    sinks: [
      { name: 'out', topics: ['events'], http },
      { name: 'rejects', topics: ['_dead'], http },
    ],
  });
  await until('every letter is taken', () => new Set(receiver.records).size === 1 + records.length);
  await until('the gate opens', async () => (await weir.status()).gate === 'open');
});
