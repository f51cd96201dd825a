import assert from 'node:assert/strict';
import { once } from 'node:events';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { deflateSync, gzipSync } from 'node:zlib';
import { status } from '@grpc/grpc-js';
import { loadFileDescriptorSetFromBuffer, loadSync, type ServiceDefinition } from '@grpc/proto-loader';
import { SIGNALS } from '../../../../sidecar/codec/otlp/signal.ts';
import { WireWriter } from '../../../../sidecar/codec/protobuf/writer.ts';
import { grpcClient, INGEST, PROTO_DIRECTORY } from '../../../support/grpc.ts';
import { seeded } from '../../../support/random.ts';
import { startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import { freePort, startWeir } from '../../../support/weir.ts';
import { encodePublish, frame, rawCall, rawSession } from './raw.ts';

const scope = { after };
const port = await freePort();
const receiver = await startReceiver(scope);
const weir = await startWeir(
  scope,
  {
    sources: [{ name: 'rpc', grpc: { port, readTimeout: '2s' } }],
    sinks: [{ name: 'out', http: { url: receiver.url, envelope: true, concurrency: 1 } }],
    limits: { recordBytes: '256Ki', requestBytes: '1Mi' },
    log: { termLength: '256Ki' },
  },
  { args: ['--memory-limit', '256Mi'] },
);
const client = grpcClient(scope, port);
const { Publish, PublishStream } = INGEST;

const envelopes = (topic: string) =>
  receiver.records.filter((line) => line.startsWith(`{"topic":"${topic}"`)).map((line) => JSON.parse(line));

/** What the topic has got, once everything that was stored before now has arrived. */
let fences = 0;
async function stored(topic: string) {
  await client.publish('fence', ['0']);
  fences++;
  await until('the sink has caught up', () => envelopes('fence').length >= fences);
  return envelopes(topic);
}
const values = async (topic: string) => (await stored(topic)).map(({ value }) => value);

test('Publish stores each record with its own key, headers and content type', async () => {
  const headers = [{ name: 'trace', value: Buffer.from('1') }, { name: 'trace' }];
  const records = [
    '{"n":1}',
    { value: Buffer.from('plain'), key: Buffer.from('k'), headers, contentType: 'text/plain' },
    { value: Buffer.of(0xff), key: Buffer.alloc(0) },
    {},
  ];
  assert.equal(await client.publish('shapes', records), 4);
  assert.equal(await client.publish('shapes', []), 0);
  assert.deepEqual(
    (await stored('shapes')).map(({ contentType, key, headers, value }) => [
      contentType,
      key,
      headers,
      value,
    ]),
    [
      ['application/json', undefined, [], { n: 1 }],
      [
        'text/plain',
        'k',
        [
          ['trace', '1'],
          ['trace', ''],
        ],
        'plain',
      ],
      ['application/octet-stream', undefined, [], { base64: '/w==' }],
      ['application/octet-stream', undefined, [], ''],
    ],
  );
});

test('PublishStream gives one reply a request, in order, for more than its queue or a term holds', async () => {
  const stream = client.stream();
  const counts = Array.from({ length: 600 }, (_, index) => (index === 300 ? 3000 : index % 5));
  let next = 0;
  for (const count of counts)
    stream.publish(
      'many',
      Array.from({ length: count }, () => `${next++}`.padEnd(200)),
    );
  stream.call.end();
  assert.equal((await stream.ended).code, status.OK);
  assert.deepEqual(stream.replies, counts);
  assert.deepEqual(await values('many'), [...Array(next).keys()]);
});

test('a bad request ends a stream after the replies to those before it, and none after is stored', async () => {
  const stream = client.stream();
  for (const topic of ['cut', 'cut', 'no/such', 'cut']) stream.publish(topic, ['1']);
  assert.equal((await stream.ended).code, status.INVALID_ARGUMENT);
  assert.deepEqual(stream.replies, [1, 1]);
  assert.deepEqual(await values('cut'), [1, 1]);
});

test('what is refused names its cause, and nothing of it is stored', async () => {
  const large = { value: Buffer.alloc(256 * 1024) };
  const { INVALID_ARGUMENT, RESOURCE_EXHAUSTED } = status;
  for (const [topic, record, code, details] of [
    ['_dead', '2', INVALID_ARGUMENT, /dead letters/],
    ['', '2', INVALID_ARGUMENT, /topic name/],
    ['t'.repeat(250), '2', INVALID_ARGUMENT, /topic name/],
    ['refused', { contentType: 'a\r\nb: c' }, INVALID_ARGUMENT, /content_type of records\[1\]/],
    ['refused', { headers: [{ name: 'n'.repeat(1025) }] }, INVALID_ARGUMENT, /header's name/],
    ['refused', { headers: Array(1025).fill({ name: 'n' }) }, INVALID_ARGUMENT, /1024 headers/],
    ['refused', { value: Buffer.alloc(256 * 1024 + 1) }, RESOURCE_EXHAUSTED, /records\[1\].*recordBytes/],
  ] as const) {
    await assert.rejects(client.publish(topic, ['1', record as string]), { code, details });
  }
  const tooLarge = { code: RESOURCE_EXHAUSTED, details: /requestBytes/ };
  await assert.rejects(client.publish('refused', Array(40).fill(large)), tooLarge);
  await assert.rejects(
    grpcClient(scope, port, { gzip: true }).publish('refused', Array(40).fill(large)),
    tooLarge,
  );
  await assert.rejects(client.call(Publish.path, encodePublish('refused', ['1', '2']).subarray(0, -1)), {
    code: INVALID_ARGUMENT,
    details: /cut short/,
  });
  await assert.rejects(client.call('/weir.v1.Ingest/Other', Buffer.alloc(0)), { code: status.UNIMPLEMENTED });
  assert.equal(await client.publish('t'.repeat(249), [large]), 1);
  assert.deepEqual(await values('refused'), []);
  assert.ok((await weir.metric('weir_source_refusals_total{source="rpc",reason="badRequest"')) >= 7);
});

test('messages may be cut at any byte, compressed, and name their topic last', async (t) => {
  const session = await rawSession(t, port);
  const topicLast = Buffer.concat([encodePublish('', ['2']), encodePublish('cuts', [])]);
  const call = rawCall(session, PublishStream.path, { 'grpc-encoding': 'gzip' });
  const bytes = Buffer.concat([
    frame(encodePublish('cuts', ['1'])),
    frame(topicLast),
    frame(gzipSync(encodePublish('cuts', ['3'])), { compressed: 1 }),
  ]);
  for (const byte of bytes) await new Promise((written) => call.stream.write(Buffer.of(byte), written));
  call.stream.end();
  assert.deepEqual(await call.ended, {
    code: 0,
    details: 'OK',
    replies: Buffer.concat(Array(3).fill(frame(Buffer.of(8, 1)))),
  });

  const deflated = rawCall(session, Publish.path, { 'grpc-encoding': 'deflate' });
  deflated.stream.end(frame(deflateSync(encodePublish('cuts', ['4'])), { compressed: 1 }));
  assert.equal((await deflated.ended).code, 0);
  assert.deepEqual(await values('cuts'), [1, 2, 3, 4]);
});

test('bad framing is refused', async (t) => {
  const session = await rawSession(t, port);
  const message = encodePublish('framing', ['1']);
  for (const [bytes, encoding, code, details] of [
    [Buffer.alloc(0), 'identity', status.UNIMPLEMENTED, /exactly one message/],
    [
      Buffer.concat([frame(message), frame(message)]),
      'identity',
      status.UNIMPLEMENTED,
      /exactly one message/,
    ],
    [frame(message).subarray(0, -1), 'identity', status.INVALID_ARGUMENT, /without a whole message/],
    [frame(message, { compressed: 1 }), 'identity', status.INTERNAL, /compression flag/],
    [frame(message, { compressed: 1 }), 'gzip', status.INVALID_ARGUMENT, /not valid gzip/],
    [frame(message, { compressed: 1 }), 'snappy', status.UNIMPLEMENTED, /grpc-encoding/],
    [frame(message, { length: 2 ** 32 - 1 }), 'identity', status.RESOURCE_EXHAUSTED, /requestBytes/],
  ] as const) {
    const call = rawCall(session, Publish.path, { 'grpc-encoding': encoding });
    call.stream.end(bytes);
    const [headers] = await once(call.stream, 'response');
    if (encoding === 'snappy') assert.equal(headers['grpc-accept-encoding'], 'identity,deflate,gzip');
    const ended = await call.ended;
    assert.equal(ended.code, code);
    assert.match(ended.details, details);
  }
  assert.deepEqual(await values('framing'), []);
});

test('a deadline that is years away does not expire', async (t) => {
  const session = await rawSession(t, port);
  for (const timeout of ['27000H', '2592000S', '99999999M']) {
    const call = rawCall(session, Publish.path, { 'grpc-timeout': timeout });
    // Time enough for a timer that has been cut to a millisecond.
    await stored('distant');
    call.stream.end(frame(encodePublish('distant', ['1'])));
    assert.equal((await call.ended).code, status.OK, timeout);
  }
  assert.equal(
    (await rawCall(session, PublishStream.path, { 'grpc-timeout': '1m' }).ended).details,
    'Deadline exceeded',
  );
});

test('bytes are reserved before a message is read, and freed when it stalls, is cancelled or is cut off', async (t) => {
  const inFlight = async () => (await weir.status()).memory.inFlightBytes;
  for (const ending of ['stall', 'cancel', 'disconnect']) {
    const session = await rawSession(t, port);
    const call = rawCall(session, Publish.path);
    call.stream.write(frame(Buffer.of(0x0a), { length: 900_000 }));
    await until('the bytes are reserved', async () => (await inFlight()) >= 900_000);
    if (ending === 'cancel') call.stream.close(8);
    else if (ending === 'disconnect') session.destroy();
    else {
      assert.equal((await call.ended).code, status.DEADLINE_EXCEEDED);
      if (!call.stream.closed) await once(call.stream, 'close');
    }
    await until('the bytes are freed', async () => (await inFlight()) === 0);
  }
});

test('a slow message gives back what it has not filled, and is still stored', async (t) => {
  const call = rawCall(await rawSession(t, port), Publish.path);
  const bytes = frame(encodePublish('slow', ['5'.padEnd(250_000), '6'.padEnd(250_000)]));
  let sent = 0;
  const inFlight = async () => {
    call.stream.write(bytes.subarray(sent, (sent += 1000)));
    return (await weir.status()).memory.inFlightBytes;
  };
  await until('all is reserved', async () => (await inFlight()) >= 500_000);
  await until('only what has come is reserved', async () => (await inFlight()) <= sent);
  call.stream.end(bytes.subarray(sent));
  assert.equal((await call.ended).code, status.OK);
  assert.deepEqual(await values('slow'), [5, 6]);
});

test('a damaged request is taken exactly as protobufjs reads it, or refused as bad input', async () => {
  const random = seeded(7);
  const record = {
    value: Buffer.from('"v"'),
    key: Buffer.from('k'),
    headers: [{ name: 'h', value: Buffer.of(1) }],
    contentType: 'a/b',
  };
  const whole = encodePublish('fuzz', [record, '1', record]);
  const outcomes = await Promise.all(
    Array.from({ length: 400 }, async () => {
      const damaged = Buffer.from(whole);
      damaged[random.below(whole.length)] = random.below(random.chance(0.5) ? 40 : 256);
      const reply = await client
        .call(Publish.path, damaged)
        .catch((error) => assert.equal(error.code, status.INVALID_ARGUMENT));
      if (reply)
        assert.equal(
          Publish.responseDeserialize(reply).accepted,
          Publish.requestDeserialize(damaged).records.length,
        );
      return Boolean(reply);
    }),
  );
  assert.ok(outcomes.includes(true) && outcomes.includes(false));
});

test('reflection lists the services and describes them whole, in both its versions', async () => {
  for (const version of ['v1', 'v1alpha']) {
    const file = join(
      PROTO_DIRECTORY,
      `../node_modules/@grpc/reflection/build/proto/grpc/reflection/${version}/reflection.proto`,
    );
    const method = (loadSync(file)[`grpc.reflection.${version}.ServerReflection`] as ServiceDefinition)
      .ServerReflectionInfo;
    const call = client.client.makeBidiStreamRequest(
      method.path,
      method.requestSerialize,
      method.responseDeserialize,
    );
    // oxlint-disable-next-line no-explicit-any -- the shape is the reflection service's
    const ask = async (request: object): Promise<any> => {
      call.write(request);
      return (await once(call, 'data'))[0];
    };
    const names = (await ask({ listServices: '*' })).listServicesResponse.service.map(
      ({ name }: { name: string }) => name,
    );
    assert.deepEqual(
      names.sort(),
      ['grpc.health.v1.Health', ...SIGNALS.map(({ service }) => service), 'weir.v1.Ingest'].sort(),
    );
    for (const name of names) {
      const set = new WireWriter();
      for (const each of (await ask({ fileContainingSymbol: name })).fileDescriptorResponse
        .fileDescriptorProto)
        set.delimited(1, each);
      assert.ok(Object.keys(loadFileDescriptorSetFromBuffer(set.finish())[name]).length > 0);
    }
    call.end();
    await once(call, 'status');
  }
});

test('health and reflection take compressed requests, but not large ones or a flood', async (t) => {
  const CHECK = '/grpc.health.v1.Health/Check';
  const compressing = grpcClient(t, port, { gzip: true });
  assert.deepEqual(await compressing.call(CHECK, Buffer.alloc(0)), Buffer.of(8, 1));
  for (const caller of [client, compressing]) {
    await assert.rejects(caller.call(CHECK, Buffer.alloc(5000)), { code: status.RESOURCE_EXHAUSTED });
  }
  const flood = rawCall(
    await rawSession(t, port),
    '/grpc.reflection.v1.ServerReflection/ServerReflectionInfo',
  );
  flood.stream.write(Buffer.alloc(5 * 3000));
  assert.equal((await flood.ended).code, status.RESOURCE_EXHAUSTED);
});

test('metadata is limited, and a connection has 128 calls at most', async (t) => {
  const session = await rawSession(t, port);
  assert.equal(session.remoteSettings.maxConcurrentStreams, 128);
  const publish = (bytes: number) => {
    const call = rawCall(session, Publish.path, { padding: 'x'.repeat(bytes) });
    call.stream.end(frame(encodePublish('metadata', ['1'])));
    return call.ended;
  };
  const { code, details } = await publish(33_000);
  assert.deepEqual([code, details], [status.RESOURCE_EXHAUSTED, "the call's metadata is larger than 32 KiB"]);
  assert.equal((await publish(32_000)).code, status.OK);
});

test('open calls are charged for their metadata, and give their room back', async (t) => {
  // Headers that repeat cost a byte each to send. Without them, all these calls would fit.
  const headers = { padding: Array(10).fill('x'.repeat(3000)) };
  const sessions = await Promise.all(Array.from({ length: 10 }, () => rawSession(t, port)));
  const calls = sessions.flatMap((session) =>
    Array.from({ length: 120 }, () => rawCall(session, PublishStream.path, headers).ended),
  );
  let refusal: string | undefined;
  void Promise.race(calls).then(({ details }) => (refusal = details));
  assert.equal(await until('a call is refused', () => refusal), 'too many calls are open');
  assert.ok(weir.peakResidentBytes() < 256 * 1024 * 1024);
  for (const session of sessions) session.destroy();
  await until('a call is taken', () => client.publish('metadata', ['1']));
});

test('health says SERVING, and a stop tells watchers, answers open streams and exits', async () => {
  const health = loadSync(join(PROTO_DIRECTORY, 'grpc/health/v1/health.proto'), { enums: String });
  const { Check, Watch } = health['grpc.health.v1.Health'] as ServiceDefinition;
  const check = async (service: string) =>
    Check.responseDeserialize(await client.call(Check.path, Check.requestSerialize({ service })));
  for (const service of ['', 'weir.v1.Ingest']) assert.deepEqual(await check(service), { status: 'SERVING' });
  await assert.rejects(check('other'), { code: status.NOT_FOUND });

  const seen: string[] = [];
  const watch = client.client.makeServerStreamRequest(
    Watch.path,
    Watch.requestSerialize,
    Watch.responseDeserialize,
    {},
  );
  watch.on('data', (reply: { status: string }) => seen.push(reply.status)).on('error', () => {});
  const stream = client.stream();
  const keepSending = setInterval(() => stream.publish('last', ['1']), 1);
  await until('both calls are under way', () => seen.length > 0 && stream.replies.length > 20);
  const exited = weir.stop();
  const ended = await stream.ended;
  clearInterval(keepSending);
  assert.deepEqual([ended.code, ended.details], [status.UNAVAILABLE, 'this replica is stopping']);
  assert.equal(await exited, 0);
  assert.deepEqual(seen, ['SERVING', 'NOT_SERVING']);
  assert.equal(envelopes('last').length, stream.replies.length);
});
