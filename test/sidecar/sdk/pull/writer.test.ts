import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import type { Actuator } from '../../../../sidecar/flow/gate.ts';
import { type Refusal, refusal } from '../../../../sidecar/flow/refusal.ts';
import { EntryReader } from '../../../../sidecar/record/entry-reader.ts';
import { EntryWriter } from '../../../../sidecar/record/entry-writer.ts';
import { openDeadLetter } from '../../../../sidecar/record/dead-letter.ts';
import { PullWriter } from '../../../../sidecar/sdk/pull/writer.ts';
import type { SourceContext } from '../../../../sidecar/sdk/source.ts';
import { TopicWriter, topicNameOf } from '../../../../sidecar/sdk/topic-writer.ts';
import { seeded } from '../../../support/random.ts';

const LIMITS = { recordBytes: 600, requestBytes: 1000, connections: 1, streams: 1 };
const wanted = new AbortController().signal;

/** A writer on an intake whose gate and settlements the test decides. */
function createFeed(limits = LIMITS, logSizeBytes = 2 ** 30) {
  const pushed: { batch: EntryWriter; settle: (refused?: Refusal) => void }[] = [];
  const state = {} as { handler: { settle(token: unknown, refused?: Refusal): void }; actuator: Actuator };
  const queue = {
    openWhenAdmitted: async () => new EntryWriter(),
    push: (batch, token) => pushed.push({ batch, settle: (refused) => state.handler.settle(token, refused) }),
    abandon() {},
    close() {},
  };
  const intake = {
    held: false,
    connect: (handler) => ((state.handler = handler), queue),
    attach: (actuator) => ((state.actuator = actuator), () => {}),
  };
  const writer = new PullWriter({ intake, limits, logSizeBytes } as unknown as SourceContext);
  const topicWriter = new TopicWriter({ name: 'bus' }, { limits }, 'orders');
  const fired: [number, boolean][] = [];
  const store = (records, signal = wanted) =>
    writer.store(topicWriter, records, signal, (batch, isLast) => () => fired.push([batch.length, isLast]));
  return { writer, intake, state, pushed, fired, store };
}

function recordOf({ batch }: { batch: EntryWriter }) {
  const reader = new EntryReader().wrap(batch.bytes, 0, batch.length);
  assert.ok(reader.nextRun() && reader.nextRecord());
  return reader.record();
}

const sized = (...sizes) => sizes.map((size) => ({ value: Buffer.alloc(size, 'x') }));

test('after a refusal no token fires, and nothing more is pushed', async () => {
  const { writer, pushed, fired, store } = createFeed();
  await store(sized(400, 400, 400, 400, 400));
  assert.equal(pushed.length, 3);
  pushed[0].settle();
  pushed[1].settle(refusal('failed', 'the disk broke'));
  pushed[2].settle();
  assert.deepEqual(fired, [[2, false]]);
  assert.match(String(writer.failure?.message), /the disk broke/);
  await assert.rejects(store(sized(1)));
  await assert.rejects(writer.ready());
  assert.equal(pushed.length, 3);
});

test('no records still carry a token, and unwanted ones are not pushed', async () => {
  const { pushed, fired, store } = createFeed();
  await assert.rejects(store(sized(1), AbortSignal.abort()));
  await store([]);
  for (const { settle } of pushed) settle();
  assert.deepEqual(fired, [[0, true]]);
});

test('small records wait in the broker until earlier ones have settled', async () => {
  const { pushed, store } = createFeed({ ...LIMITS, requestBytes: 2 ** 20 });
  const stored = store(sized(...Array.from({ length: 1100 }, () => 1)));
  await turn();
  assert.deepEqual(
    pushed.map(({ batch }) => batch.recordCount),
    [250, 250, 250, 250],
  );
  pushed[0].settle();
  await stored;
  assert.equal(pushed.length, 5);
});

test('it is not ready while the gate is held', async () => {
  const { writer, intake, state } = createFeed();
  intake.held = true;
  const ready = writer.ready().then(() => 'ready');
  assert.equal(await Promise.race([ready, turn('waiting')]), 'waiting');
  intake.held = false;
  state.actuator.resume();
  assert.equal(await ready, 'ready');
});

test('what cannot be a record is a dead letter', async () => {
  const { pushed, store } = createFeed();
  await store(sized(600, 601, 1001));
  assert.deepEqual(
    pushed
      .map(recordOf)
      .map(({ label, value, headers }) => [
        label.name,
        value?.length,
        /limits\.\w+/.exec(String(headers[0]?.[1]))?.[0],
      ]),
    [
      ['orders', 600, undefined],
      ['_dead', 601, 'limits.recordBytes'],
      ['_dead', 1001, 'limits.requestBytes'],
    ],
  );
});

test('a record that no batch may hold is kept whole in parts, and only the last commits it', async () => {
  const random = seeded(1);
  const [key, value, header] = [random.bytes(9), random.bytes(600_000), random.bytes(300_000)];
  const { pushed, fired, store } = createFeed();
  await store([
    { value, key, headers: [['h', null]] },
    { value: null, key, headers: [['h', header]] },
  ]);
  const letters = pushed.map(recordOf).map((letter) => openDeadLetter(letter).original);
  assert.deepEqual(
    letters.map(({ headers }) => headers.map(([name, bytes]) => `${name}=${String(bytes)}`).join()),
    [
      ...[1, 2, 3].map((n) => `weir-part-of=orders,weir-part=value ${n}/3,h=null`),
      ...[1, 2].map((n) => `weir-part-of=orders,weir-part=attributes ${n}/2`),
    ],
  );
  const joined = (some) => Buffer.concat(some.map((letter) => letter.value));
  assert.deepEqual([letters[2].key, joined(letters.slice(0, 3))], [key, value]);
  assert.deepEqual(JSON.parse(String(joined(letters.slice(3)))), {
    key: key.toString('base64'),
    headers: [['h', header.toString('base64')]],
  });
  assert.deepEqual(
    pushed.map(({ settle }) => (settle(), fired.length)),
    [0, 0, 1, 1, 2],
  );
});

test('so is a record that is within the limits, but that the log could never admit', async () => {
  const limits = { ...LIMITS, recordBytes: 2 ** 22, requestBytes: 2 ** 24 };
  const { pushed, store } = createFeed(limits, 2 ** 20);
  await store(sized(900_000, 1_000_000));
  const [whole, ...parts] = pushed.map(recordOf);
  assert.deepEqual([whole.label.name, whole.value?.length], ['orders', 900_000]);
  assert.deepEqual(
    parts.map(({ value }) => value?.length),
    [2 ** 18, 2 ** 18, 2 ** 18, 1_000_000 - 3 * 2 ** 18],
  );
  assert.match(openDeadLetter(parts[0]).cause.reason, /90% of log.size/);
});

test("any key gives a topic's name, and never that of the dead letters", () => {
  const names = ['orders', 'app:{eu}/é', '-a', '_dead', 'x'.repeat(300)].map(topicNameOf);
  assert.deepEqual(names, ['orders', 'app..eu...', '_-a', '__dead', 'x'.repeat(249)]);
});
