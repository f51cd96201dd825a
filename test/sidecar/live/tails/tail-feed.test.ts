// A tail over the real log, for what no HTTP request can write or wait for.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { PassThrough } from 'node:stream';
import { test } from 'node:test';
import { Label, type LabelFields } from '../../../../sidecar/record/entry.ts';
import { MergedTail } from '../../../../sidecar/live/tails/merged-tail.ts';
import { Reactor } from '../../../../sidecar/live/reactor/reactor.ts';
import { parseEventId } from '../../../../sidecar/live/tails/event-id.ts';
import { Tails } from '../../../../sidecar/live/tails/tails.ts';
import { SILENT, testEngine } from '../../../support/engine.ts';
import { EventParser } from '../../../support/events.ts';
import { until } from '../../../support/wait.ts';
import { defer, freePort, scratchDirectory } from '../../../support/weir.ts';

function parsed() {
  const parser = new EventParser();
  const outlet = new PassThrough().setEncoding('utf8').on('data', (text: string) => parser.push(text));
  return { parser, outlet };
}

test('tombstones and empty records show, and replays and streams of the same name do not', async (t) => {
  const { log, ingress, ledger } = await testEngine(scratchDirectory(t));
  const reactor = new Reactor({ native: false, writeThreads: 0, logger: SILENT, fail: assert.ifError });
  defer(t, async () => {
    await reactor.close();
    ledger.close();
    await log.close();
  });
  const tails = new Tails(log, reactor, 0);
  const { parser, outlet } = parsed();
  reactor.subscribeStream(outlet, tails.feed('t', ''), tails.startAt('now'));

  const queue = ingress.intake({ ack: 'durable' }).connect({ settle() {}, resume() {} });
  const batch = queue.open('t', 1024);
  assert.ok(batch);
  const runs: [Partial<LabelFields>, string | null][] = [
    [{}, null],
    [{ target: 'sink' }, 'replayed'],
    [{ space: 'stream' }, 'appended'],
    [{ name: 'u' }, 'routed away'],
    [{}, ''],
    [{}, 'last'],
  ];
  for (const [fields, value] of runs) {
    batch.beginRun(new Label({ name: 't', contentType: 'text/plain', ...fields }));
    batch.addRecord(value === null ? null : Buffer.from(value));
  }
  queue.push(batch, undefined);
  await until('the last has come', () => parser.events.at(-1)?.data === 'last');
  assert.deepEqual(
    parser.events.map(({ type, data }) => `${type}:${data}`),
    ['tombstone:', 'message:', 'message:last'],
  );
});

test('a replica that stays away gives one gap, unless it had said that it was done', async (t) => {
  const partOf = (replica: number) => `${replica}.0.0.${'a'.repeat(11)}`;
  const peer = createServer((_, response) => {
    response.writeHead(200, { 'weir-replica': 0 }).write(`id: ${partOf(0)}\ndata: here\n\n`);
  });
  const port = await freePort();
  await once(peer.listen(port, '127.0.0.1'), 'listening');
  const id = parseEventId(`${partOf(0)}~${partOf(1)}~${partOf(2)}.x`);
  const request = { topic: 't', from: 'now', id, unknownId: false } as const;
  const tail = new MergedTail(request, { port, authorization: () => 'Bearer x' }, () => {});
  t.after(() => {
    tail.end();
    peer.close().closeAllConnections();
  });
  const { parser, outlet } = parsed();
  assert.ok(await tail.open(['127.0.0.1']));
  tail.flowTo(outlet, 0);
  await until('the event has come', () => parser.events.length > 0);

  t.mock.timers.enable({ apis: ['Date'], now: Date.now() });
  const counts: number[] = [];
  for (const laterMs of [0, 29_000, 1000, 10_000]) {
    t.mock.timers.tick(laterMs);
    tail.refresh(['127.0.0.1']);
    await new Promise(setImmediate);
    counts.push(parser.events.length);
  }
  assert.deepEqual(counts, [1, 1, 2, 2]);
  assert.partialDeepStrictEqual(JSON.parse(parser.events[1].data), { reason: 'unreachable', replica: 1 });
  assert.ok(parser.lastId.includes(`${partOf(1)}.x`));
});
