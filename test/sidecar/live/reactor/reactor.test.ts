// The reactor on real sockets, with a feed and a clock that the test controls.
import assert from 'node:assert/strict';
import { connect } from 'node:net';
import { type TestContext, test } from 'node:test';
import { accept, close, listen } from '../../../../sidecar/linux/socket.ts';
import { ByteBuffer } from '../../../../sidecar/base/byte-buffer.ts';
import {
  SseSource,
  type Frame,
  KEEP_ALIVE,
  type Place,
} from '../../../../sidecar/live/reactor/sse-source.ts';
import { Reactor } from '../../../../sidecar/live/reactor/reactor.ts';
import { addTextData, SSE_HEADERS } from '../../../../sidecar/live/reactor/sse.ts';
import type { Exchange } from '../../../../sidecar/net/http/route.ts';
import { SILENT } from '../../../support/engine.ts';
import { EventParser } from '../../../support/events.ts';
import { seeded } from '../../../support/random.ts';
import { until } from '../../../support/wait.ts';
import { freePort } from '../../../support/weir.ts';

class ListFeed extends SseSource {
  readonly items: string[] = [];
  frames = 0;
  lifetime = Number.POSITIVE_INFINITY;

  constructor() {
    super(() => {});
  }

  override get lifetimeSeconds() {
    return this.lifetime;
  }

  hasMore(position: number) {
    return position < this.items.length;
  }

  aim(place: Place) {
    place.until = this.items.length;
  }

  frame({ position, until, flags }: Place, frame: Frame): undefined {
    this.frames++;
    frame.addText((flags & KEEP_ALIVE ? '!' : '') + this.items.slice(position, until).join(''));
    frame.nextPosition = until;
  }
}

async function setUp(t: TestContext) {
  t.mock.timers.enable({ apis: ['setInterval'] });
  const port = await freePort();
  const listener = listen('127.0.0.1', port);
  const reactor = new Reactor({ native: true, writeThreads: 0, logger: SILENT, fail: assert.ifError });
  const open = new Set<number>();
  const home = { adopt() {}, close: (fd: number) => (assert.ok(open.delete(fd), 'closed twice'), close(fd)) };
  let closing: Promise<void> | undefined;
  const shutDown = () => (closing ??= reactor.close());
  t.after(() => shutDown().then(() => close(listener)));
  const subscribe = async (feed: SseSource) => {
    const client = {
      socket: connect(port, '127.0.0.1'),
      text: '',
      body: () => client.text.split('\r\n\r\n')[1],
    };
    client.socket.on('error', () => {}).on('data', (bytes) => (client.text += bytes.toString()));
    t.after(() => client.socket.destroy());
    const fd = await until('it connects', () => Math.max(0, accept(listener)));
    open.add(fd);
    const exchange = { home, takeSocket: () => fd } as unknown as Exchange;
    const caller = { tokenName: undefined, secure: false, sharedHeaders: '' };
    reactor.subscribe(exchange, SSE_HEADERS, caller, feed, { position: 0, index: 0, flags: 0 });
    await until('the head has come', () => client.body() !== undefined || client.socket.closed);
    return client;
  };
  const publish = (feed: ListFeed, item: string) => {
    feed.items.push(item);
    reactor.wake(feed);
  };
  return { reactor, open, subscribe, publish, shutDown };
}

test("a wake-up makes one frame, for that feed's subscribers alone", async (t) => {
  const { subscribe, publish } = await setUp(t);
  const [woken, other] = [new ListFeed(), new ListFeed()];
  const clients = [await subscribe(woken), await subscribe(woken), await subscribe(woken)];
  const bystander = await subscribe(other);
  woken.frames = other.frames = 0;
  publish(woken, 'a');
  await until('all have it', () => clients.every((client) => client.body() === 'a'));
  assert.deepEqual([woken.frames, other.frames, bystander.body()], [1, 0, '']);
});

test('a quiet subscriber gets a keep-alive after 15 s, and one with a lifetime ends after it', async (t) => {
  const { reactor, subscribe, publish } = await setUp(t);
  const [endless, mortal] = [new ListFeed(), Object.assign(new ListFeed(), { lifetime: 60 })];
  const [client, ending] = [await subscribe(endless), await subscribe(mortal)];
  t.mock.timers.tick(14_000);
  publish(endless, 'a');
  await until('the item has come alone', () => client.body() === 'a');
  t.mock.timers.tick(15_000);
  await until('the keep-alive has come', () => client.body() === 'a!');
  t.mock.timers.tick(30_000);
  assert.equal(reactor.subscribers, 2);
  t.mock.timers.tick(1000);
  await until('the other has ended', () => ending.socket.closed);
  assert.equal(reactor.subscribers, 1);
});

test('a full socket is left alone until it has room, and is never sent the rest of another frame', async (t) => {
  const { reactor, subscribe, publish } = await setUp(t);
  const [feed, changing, clock] = [new ListFeed(), new ListFeed(), new ListFeed()];
  const [slow, stalled, misled] = [await subscribe(feed), await subscribe(feed), await subscribe(changing)];
  const witness = await subscribe(clock);
  for (const { socket } of [slow, stalled, misled]) socket.pause();
  const large = seeded(1).bytes(400_000).toString('hex');
  for (const each of [feed, changing]) publish(each, large);
  const settle = async () => {
    for (let framesBefore = -1; framesBefore !== feed.frames; ) {
      framesBefore = feed.frames;
      publish(clock, '.');
      await until('the reactor has turned', () => witness.body().length === clock.items.length);
    }
  };
  await settle();
  publish(feed, 'more');
  await settle();
  assert.ok(slow.text.length < large.length);

  // By now the reactor has let go of the frames.
  t.mock.timers.tick(2000);
  changing.items[0] = 'z'.repeat(large.length);
  for (const { socket } of [slow, misled]) socket.resume();
  await until('the slow one has all', () => slow.text.endsWith('more') && misled.socket.closed);
  assert.ok(slow.body() === `${large}more` && large.startsWith(misled.body()));
  t.mock.timers.tick(297_000);
  assert.equal(reactor.subscribers, 3);
  t.mock.timers.tick(1000);
  assert.equal(reactor.subscribers, 2);
});

test('shutdown gives every socket back once, and refuses a later one', async (t) => {
  const { reactor, open, subscribe, shutDown } = await setUp(t);
  const feed = new ListFeed();
  const [gone] = [await subscribe(feed), await subscribe(feed)];
  gone.socket.resetAndDestroy();
  await shutDown();
  const late = await subscribe(feed);
  assert.deepEqual([open.size, reactor.subscribers, late.text], [0, 0, '']);
});

test('any text is one event, and comes back with only its line ends changed', () => {
  const random = seeded(7);
  const pieces = ['\r', '\n', '\r\n', ' ', ':', 'id: 1', 'event: x', 'data:', 'é', '\0'];
  for (let round = 0; round < 2000; round++) {
    const text = Array.from({ length: random.below(8) }, () => random.pick(pieces)).join('');
    const bytes = Buffer.from(`\r${text}\n`);
    const out = new ByteBuffer();
    addTextData(out, bytes, 1, bytes.length - 1, random.pick(['data:', 'data: '] as const));
    const parser = new EventParser();
    parser.push(`${out.view().toString()}\n`);
    assert.deepEqual(parser.events, [{ type: 'message', id: '', data: text.replace(/\r\n?/g, '\n') }]);
  }
});
