import assert from 'node:assert/strict';
import { test } from 'node:test';
import type { LogRecord } from '../../../sidecar/record/entry.ts';
import { BatchParts } from '../../../sidecar/sdk/batch-parts.ts';
import type { SendResult } from '../../../sidecar/sdk/sink.ts';

const { signal } = new AbortController();
const MANY = 150_000;

const entryOf = (position: number, length: number) =>
  Array.from({ length }, (_, index) => ({ position, index }) as LogRecord);

/** Each entry is a request of its own, and `answer` gets its position. */
function partsByEntry(answer: (position: number) => SendResult | Promise<SendResult>) {
  const sent: number[] = [];
  const parts = new BatchParts(
    (records) =>
      [...Map.groupBy(records, ({ position }) => position).values()].map((some) => ({ records: some })),
    async ({ records: [{ position }] }) => {
      sent.push(position);
      return answer(position);
    },
    1,
  );
  return { sent, send: (...entries: LogRecord[][]) => parts.send(entries.flat(), signal) };
}

const DELIVERED: SendResult = { outcome: 'delivered' };
const RETRY: SendResult = { outcome: 'retry', reason: 'down' };
const REJECTED = [{ index: 0, reason: 'bad' }];

test('a batch that is offered again leaves out what was settled, and reports its rejections', async () => {
  const answers: SendResult[] = [{ outcome: 'delivered', rejected: REJECTED }, RETRY, RETRY, DELIVERED];
  const { sent, send } = partsByEntry(() => answers.shift() as SendResult);
  const batch = [entryOf(1, 2), entryOf(2, 1)];
  assert.deepEqual([await send(...batch), await send(...batch)], [RETRY, RETRY]);
  assert.deepEqual(await send(...batch), { outcome: 'delivered', rejected: REJECTED, partly: true });
  assert.deepEqual(sent, [1, 2, 2, 2]);
});

test('records whose batch never comes back are forgotten, oldest first', async () => {
  const { sent, send } = partsByEntry((position) => (position === 0 ? RETRY : DELIVERED));
  await send(entryOf(1, 1), entryOf(0, 1));
  await send(entryOf(2, MANY), entryOf(0, 1));
  await send(entryOf(3, 1), entryOf(0, 1));
  sent.length = 0;
  await send(entryOf(1, 1), entryOf(3, 1));
  assert.deepEqual(sent, [1]);
});

test('a rejection is not forgotten while its batch is being sent', async () => {
  const slow = Promise.withResolvers<SendResult>();
  const answers = [RETRY, { outcome: 'delivered', rejected: REJECTED } as const, slow.promise, DELIVERED];
  const { send } = partsByEntry((position) => answers[position]);
  await send(entryOf(1, 1), entryOf(0, 1));
  const sending = send(entryOf(1, 1), entryOf(2, 1));
  await send(entryOf(3, MANY), entryOf(0, 1));
  slow.resolve(DELIVERED);
  assert.deepEqual(await sending, { outcome: 'delivered', rejected: REJECTED, partly: true });
});
