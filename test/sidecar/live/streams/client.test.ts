import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { DurableStream, IdempotentProducer, stream as read } from '@durable-streams/client';
import { startLive } from '../../../support/live.ts';
import { until } from '../../../support/wait.ts';

const COUNT = 600;

test('the published client writes and follows across a SIGKILL, with nothing missing or doubled', async (t) => {
  const { weir, url: base } = await startLive(t);
  const url = `${base}/v1/stream/orders`;
  const stream = await DurableStream.create({ url, contentType: 'application/json' });
  const stop = new AbortController();
  t.after(() => stop.abort());
  const backoffOptions = { initialDelay: 20, maxDelay: 200, multiplier: 1.5 };
  // The client misses an abort while it waits to reconnect, and then retries for ever. A 4xx ends that.
  const stoppable: typeof fetch = async (input, init) =>
    stop.signal.aborted ? new Response(null, { status: 410 }) : fetch(input, init);
  const following = { url, backoffOptions, signal: stop.signal, fetch: stoppable };

  // As an application does: it keeps the offset of what it has handled, and reads on from there.
  const followers = (['sse', 'long-poll'] as const).map((live) => {
    const seen: number[] = [];
    const run = async () => {
      for (let offset = '-1'; !stop.signal.aborted; await sleep(20)) {
        try {
          const response = await read<number>({ ...following, offset, live });
          response.subscribeJson((batch) => {
            seen.push(...batch.items);
            offset = batch.offset;
          });
          await response.closed;
        } catch {
          // The connection broke.
        }
      }
    };
    void run();
    return seen;
  });

  // The first answers after the kill is armed are lost, so batches that are stored are sent again.
  let crash: Promise<unknown> | undefined;
  let armed = false;
  let duplicates = 0;
  const retrying: typeof fetch = async (input, init) => {
    for (; ; await sleep(20)) {
      const response = await stoppable(input, init).catch(() => undefined);
      if (response?.status === 200 && armed && !crash) crash = weir.kill().then(() => weir.start());
      else if (response && response.status < 500) {
        if (response.status === 204) duplicates++;
        return response;
      }
    }
  };
  const errors: unknown[] = [];
  const producer = new IdempotentProducer(stream, 'writer', {
    fetch: retrying,
    maxBatchBytes: 40,
    lingerMs: 1,
    onError: (error) => errors.push(error),
  });
  const numbers = Array.from({ length: COUNT }, (_, index) => index);
  for (const number of numbers) {
    producer.append(JSON.stringify(number));
    if (number !== COUNT / 2) continue;
    await until('the readers follow', () => followers.every((seen) => seen.length > 0));
    armed = true;
  }
  await producer.flush();
  await crash;

  assert.deepEqual(errors, []);
  assert.ok(duplicates > 0);
  await until('the readers have all', () => followers.every((seen) => seen.length >= COUNT));
  for (const seen of followers) assert.deepEqual(seen, numbers);
  assert.deepEqual(await (await read({ url, live: false })).json(), numbers);
});
