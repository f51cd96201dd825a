// The aeron source and sink in real sidecars, over real sockets.
import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { aeronSink } from '../../../../crds/connectors/aeron.ts';
import { readAdminToken } from '../../../../sidecar/admin/token.ts';
import * as wire from '../../../../sidecar/connectors/aeron/wire.ts';
import { startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import { defer, freePort, type Scope, scratchDirectory, startWeir } from '../../../support/weir.ts';

const KIB = 1024;

async function ingest(port: number, body: string) {
  const response = await fetch(`http://127.0.0.1:${port}/v1/ingest/ticks?split=false`, {
    method: 'POST',
    body,
  });
  assert.equal(response.status, 200, await response.text());
}

test('one pipeline feeds another: delivered means acknowledged there, and long messages are dead letters', async (t) => {
  const [httpPort, udpPort] = [await freePort(), await freePort()];
  const [receiver, upstreamDead, downstreamDead] = await Promise.all([
    startReceiver(t),
    startReceiver(t),
    startReceiver(t),
  ]);
  const single = (name: string, url: string, topics?: string[]) => ({
    name,
    topics,
    http: { url, format: 'single', concurrency: 1 },
  });
  const [upstream, downstream] = await Promise.all([
    startWeir(
      t,
      {
        sources: [{ name: 'web', http: { port: httpPort } }],
        sinks: [
          { name: 'out', aeron: { address: `localhost:${udpPort}` } },
          single('dead', upstreamDead.url, ['_dead']),
        ],
      },
      { env: { WEIR_NATIVE: 'off' } },
    ),
    startWeir(t, {
      sources: [{ name: 'in', ack: 'delivered', aeron: { port: udpPort } }],
      sinks: [single('app', receiver.url), single('dead', downstreamDead.url, ['_dead'])],
      limits: { recordBytes: '1536Ki' },
    }),
  ]);
  const lag = async () => (await upstream.status()).sinks[0].lagRecords;

  const release = Promise.withResolvers<number>();
  receiver.answer = () => release.promise;
  await ingest(httpPort, '{"first": 1.0}');
  await until('the record has crossed', () => receiver.requests.length === 1);
  assert.equal(receiver.requests[0].headers['content-type'], 'application/json');
  assert.equal(await lag(), 1);
  release.resolve(200);
  await until('it counts as delivered', async () => (await lag()) === 0);

  const [long, tooLongThere, tooLongHere] = [1536 * KIB, 1536 * KIB + 1, 2048 * KIB + 1].map((bytes) =>
    'x'.repeat(bytes),
  );
  for (const body of [long, tooLongThere, tooLongHere, 'last']) await ingest(httpPort, body);
  assert.deepEqual(await receiver.received(3), ['{"first": 1.0}', long, 'last']);
  assert.deepEqual(await upstreamDead.received(1), [tooLongHere]);
  assert.match(String(upstreamDead.requests[0].headers['weir-dead-reason']), /longer than 2 MiB/);
  assert.deepEqual(await downstreamDead.received(1), [tooLongThere]);
  assert.ok((await upstream.metric('weir_aeron_sink_window_bytes{sink="out"}')) > 0);

  await until('all is delivered', async () => (await lag()) === 0);
  assert.equal(await downstream.stop(), 0);
  await ingest(httpPort, 'while away');
  await downstream.start();
  assert.deepEqual((await receiver.received(4)).slice(3), ['while away']);
  assert.equal(await upstream.stop(), 0);
  await until(
    'the stream has ended',
    async () => (await downstream.metric('weir_aeron_source_sessions')) === 0,
  );
});

/** A publisher that sends only what it is told to, from a loopback address. */
async function startPublisher(scope: Scope, port: number, sessionId: number) {
  const shape = { sessionId, streamId: 1001, initialTermId: 3, termLength: 16 * KIB * KIB, mtu: 8 * KIB };
  const socket = createSocket('udp4');
  defer(scope, () => socket.close());
  socket.on('error', () => {});
  socket.connect(port, '127.0.0.1');
  await once(socket, 'connect');
  const heard = { position: -1, limit: 0, flags: 0, naks: [] as number[] };
  socket.on('message', (bytes) => {
    const position = wire.positionOf(shape, bytes.readInt32LE(16), bytes.readInt32LE(20));
    if (bytes[6] === wire.TYPE_NAK) heard.naks.push(position);
    else Object.assign(heard, { position, limit: position + bytes.readInt32LE(24), flags: bytes[5] });
  });
  return {
    heard,
    socket,
    setUp: (position: number) =>
      until('the SETUP is answered', () => {
        socket.send(wire.setupFrame(shape, position));
        return heard.position >= 0 && heard.flags === 0;
      }),
    send(position: number, payload: Buffer, flags = 0xc0) {
      const frame = Buffer.concat(
        [wire.heartbeatFrame(shape, position, false), payload],
        32 + ((payload.length + 31) & -32),
      );
      frame.writeInt32LE(32 + payload.length);
      frame[5] = flags;
      socket.send(frame);
    },
  };
}

test('the source counts bad datagrams, drains, and goes back to where it left a session', async (t) => {
  const port = await freePort();
  const receiver = await startReceiver(t);
  const weir = await startWeir(t, {
    sources: [{ name: 'in', aeron: { port, sessions: 1 } }],
    sinks: [{ name: 'app', http: { url: receiver.url, format: 'single', concurrency: 1 } }],
  });
  const drain = async (method: string, query = '') => {
    const headers = { authorization: `Bearer ${readAdminToken(weir.dataDirectory)}` };
    assert.equal((await fetch(`${weir.adminUrl}/drain${query}`, { method, headers })).status, 200);
  };
  const [publisher, another] = await Promise.all([startPublisher(t, port, 1), startPublisher(t, port, 2)]);
  await publisher.setUp(0);
  for (const bad of [Buffer.alloc(0), Buffer.from('GET / HTTP/1.1\r\n\r\n'), Buffer.alloc(65_000, 1)])
    publisher.socket.send(bad);
  another.socket.send(
    wire.setupFrame({ sessionId: 2, streamId: 1001, initialTermId: 0, termLength: 64 * KIB, mtu: 1408 }, 0),
  );
  await until(
    'they are counted',
    async () => (await weir.metric('weir_aeron_source_bad_datagrams_total{source="in"}')) === 3,
  );
  await until('the second is refused', () => weir.stderr.includes('there are too many sessions'));

  await drain('POST', '?keepLocal=true');
  publisher.send(0, Buffer.from('local'));
  await until('it is acknowledged', () => publisher.heard.position === 64);
  await drain('POST');
  await until('the publisher is told', () => publisher.heard.flags === wire.STATUS_END_OF_STREAM);

  await drain('DELETE');
  await publisher.setUp(128);
  await until('the missing frame is asked for', () => publisher.heard.naks.includes(64));
  publisher.send(64, Buffer.from('sent meanwhile'));
  assert.deepEqual(await receiver.received(2), ['local', 'sent meanwhile']);

  // This time the publisher no longer has them.
  assert.equal(await weir.stop(), 0);
  await weir.start();
  await publisher.setUp(4096);
  await until('the loss is logged', () => weir.stderr.includes('messages may be missing'));
  publisher.heard.position = -1;
  await publisher.setUp(4096);
  publisher.send(4096, Buffer.from('live'));
  assert.equal((await receiver.received(3))[2], 'live');
});

test('long messages of several sessions are assembled one at a time, and all arrive', async (t) => {
  const port = await freePort();
  const receiver = await startReceiver(t);
  await startWeir(t, {
    sources: [{ name: 'in', aeron: { port } }],
    sinks: [{ name: 'app', http: { url: receiver.url, format: 'single' } }],
  });
  const FRAMES = 200;
  const payloadOf = (name: string) => Buffer.alloc(8 * KIB - 32, name);
  const begin = async (name: string) => {
    const publisher = await startPublisher(t, port, name.charCodeAt(0));
    await publisher.setUp(0);
    // It sends a few frames past what is acknowledged, again and again, so it needs no NAKs.
    const advance = (frames: number) => {
      const first = publisher.heard.position / (8 * KIB);
      for (let index = first; index < Math.min(frames, first + 12); index++) {
        publisher.send(
          index * 8 * KIB,
          payloadOf(name),
          index === 0 ? 0x80 : index === FRAMES - 1 ? 0x40 : 0,
        );
      }
      return first;
    };
    return advance;
  };
  const [a, b] = await Promise.all([begin('a'), begin('b')]);
  const eagerly = (what: string, check: () => boolean) =>
    until(what, async () => {
      for (let tries = 0; tries < 50; tries++) {
        if (check()) return true;
        await new Promise((resolve) => setTimeout(resolve, 2));
      }
      return false;
    });
  await eagerly('a is in the middle of its message', () => a(60) === 60);
  await eagerly('b is as far as it may go', () => b(FRAMES) >= 33);
  await eagerly('a has gone on', () => b(FRAMES) > 0 && a(FRAMES - 1) === FRAMES - 1);
  assert.ok(b(FRAMES) < 66);
  await eagerly('both have ended', () => a(FRAMES) + b(FRAMES) === 2 * FRAMES);
  const whole = (name: string) => name.repeat(FRAMES * (8 * KIB - 32));
  assert.deepEqual((await receiver.received(2)).toSorted(), [whole('a'), whole('b')]);
});

test('damaged checkpoints are logged, and a message too large for the log passes in parts', async (t) => {
  const [port, receiver, dead] = await Promise.all([freePort(), startReceiver(t), startReceiver(t)]);
  const directory = scratchDirectory(t);
  mkdirSync(join(directory, 'data/aeron'), { recursive: true });
  writeFileSync(join(directory, 'data/aeron/in.bookmarks'), 'WAER, and then nothing of use');
  const spec = {
    sources: [{ name: 'in', aeron: { port } }],
    sinks: [
      { name: 'app', http: { url: receiver.url, format: 'single', concurrency: 1 } },
      { name: 'dead', topics: ['_dead'], http: { url: dead.url, format: 'single', concurrency: 1 } },
    ],
    log: { size: '1Mi', termLength: '64Ki' },
  };
  const weir = await startWeir(t, spec, { directory });
  await until('the damage is logged', () => weir.stderr.includes('aeron/in.bookmarks is damaged'));

  const publisher = await startPublisher(t, port, 1);
  await publisher.setUp(0);
  let position = 0;
  const FRAME_BYTES = 8 * KIB - 32;
  const framesOf = (mark: string, count: number) =>
    Array.from({ length: count }, (_, index) => `${mark}${index}`.padEnd(FRAME_BYTES, '.'));
  const publish = async (frames: string[]) => {
    for (let index = 0; index < frames.length; index++) {
      if (index % 8 === 0) await until('it is acknowledged', () => publisher.heard.position === position);
      const flags = (index === 0 ? 0x80 : 0) | (index === frames.length - 1 ? 0x40 : 0);
      publisher.send(position, Buffer.from(frames[index]), flags);
      position += 8 * KIB;
    }
  };
  const [large, fitting, small] = [framesOf('a', 200), framesOf('b', 112), framesOf('c', 1)];

  // While the parts cannot leave the log, the message is not acknowledged, and a stop does not skip it.
  dead.answer = () => 503;
  await publish(large);
  await until('a part is offered', () => dead.requests.length > 0);
  assert.equal(await weir.stop(), 0);
  assert.ok(publisher.heard.position < position);
  dead.answer = () => 200;
  await weir.start();
  publisher.heard.position = -1;
  await publisher.setUp(position);
  assert.equal(publisher.heard.position, 0);

  position = 0;
  for (const frames of [large, fitting, small]) await publish(frames);
  assert.deepEqual(await receiver.received(2), [fitting.join(''), small.join('')]);
  const partOf = ({ headers }: (typeof dead.requests)[number]) => headers['weir-part'];
  await until('the last part has come', () => dead.requests.some((each) => partOf(each) === 'value 7/7'));
  const parts = dead.requests.slice(-7);
  assert.equal(parts.map(({ body }) => String(body)).join(''), large.join(''));
  assert.equal(parts[0].headers['weir-part-of'], `session 1 position ${200 * 8 * KIB}`);
  assert.match(String(parts[0].headers['weir-dead-reason']), /90% of log.size/);
});

test('a sink that Aeron would not accept is refused by the schema', () => {
  const mistakes = [
    { address: 'subscriber' },
    { address: 'subscriber:70000' },
    { address: 'aeron:udp?endpoint=subscriber:40124' },
    ...['32Ki', '100Ki', '128Mi', 'big', 0].map((termLength) => ({ termLength })),
    { mtu: 1400 },
    { streamId: 2 ** 31 },
  ];
  for (const mistake of mistakes) {
    assert.equal(
      aeronSink.safeParse({ address: 'a:1', ...mistake }).error?.issues.length,
      1,
      JSON.stringify(mistake),
    );
  }
  assert.ok(aeronSink.safeParse({ address: '[::1]:40124', termLength: 65_536, streamId: -1 }).success);
});
