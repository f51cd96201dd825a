import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { status } from '@grpc/grpc-js';
import { DEBT_BYTES_MAX, PENDING_WRITE_BYTES } from '../../../../sidecar/ingress/connection-queue.ts';
import { decodeStatus, STATUS_DETAILS } from '../../../../sidecar/codec/protobuf/status.ts';
import { grpcClient, INGEST } from '../../../support/grpc.ts';
import { startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import { freePort, startWeir } from '../../../support/weir.ts';
import { encodePublish, frame, rawCall, rawSession } from './raw.ts';

const MEBIBYTE = 1024 * 1024;
const LIMITED = { args: ['--memory-limit', '256Mi'] };

const scope = { after };
const [port, deliveredPort, impatientPort] = [await freePort(), await freePort(), await freePort()];
const slowSink = await startReceiver(scope);
const shared = await startWeir(
  scope,
  {
    sources: [
      { name: 'durable', grpc: { port } },
      { name: 'delivered', ack: 'delivered', deliveredTimeout: '2m', grpc: { port: deliveredPort } },
      { name: 'impatient', ack: 'delivered', deliveredTimeout: '300ms', grpc: { port: impatientPort } },
    ],
    sinks: [
      { name: 'slow', topics: ['slow'], http: { url: slowSink.url } },
      { name: 'dead', topics: ['flood', 'quiet'], http: { url: `http://127.0.0.1:${await freePort()}/` } },
    ],
    log: { size: '16Mi', termLength: '1Mi' },
  },
  LIMITED,
);

test('300 writers of 1 MB and a dead sink: refusals, memory within its limit, and nothing lost', async (t) => {
  const port = await freePort();
  const receiver = await startReceiver(t, { port: await freePort() });
  await receiver.stop();
  const spec = {
    sources: [{ name: 'rpc', grpc: { port } }],
    sinks: [{ name: 'out', http: { url: receiver.url } }],
    log: { size: '128Mi' },
  };
  const weir = await startWeir(t, spec, LIMITED);
  // Each request is a record with its number, and then the same large one. A tenth are compressed.
  const large = encodePublish('', [{ value: Buffer.alloc(1e6, 'x') }]).subarray(2);
  const largeGzip = gzipSync(large);
  const acknowledged: string[] = [];
  let refusals = 0;

  const writer = async (number: number) => {
    const session = await rawSession(t, port);
    const compressed = Number(number % 10 === 0);
    for (let round = 0; round < 4; round++) {
      const id = `${number}.${round}`;
      const call = rawCall(session, (number % 2 ? INGEST.Publish : INGEST.PublishStream).path, {
        'grpc-encoding': 'gzip',
      });
      const [head, rest] = compressed
        ? [gzipSync(encodePublish('flood', [id])), largeGzip]
        : [encodePublish('flood', [id]), large];
      call.stream.write(frame(head, { compressed, length: head.length + rest.length }));
      call.stream.end(rest);
      const { code, details } = await call.ended;
      if (code === status.OK) acknowledged.push(id);
      else {
        assert.equal(code, status.UNAVAILABLE, details);
        refusals++;
        await sleep(300);
      }
    }
  };
  await Promise.all(Array.from({ length: 300 }, (_, number) => writer(number)));
  assert.ok(acknowledged.length > 0 && refusals > 0);

  await receiver.start();
  await until('all that was acknowledged arrives', () =>
    acknowledged.every((id) => receiver.records.includes(id)),
  );
  const client = grpcClient(t, port);
  await until('the gate opens by itself', () => client.publish('flood', ['1']));
  t.diagnostic(`peak ${weir.peakResidentBytes() / MEBIBYTE} MiB, ${acknowledged.length} acknowledged`);
  assert.ok(weir.peakResidentBytes() < 256 * MEBIBYTE);
});

test('a connection in debt stops being read, and no other does', async (t) => {
  const release = Promise.withResolvers<number>();
  slowSink.answer = () => release.promise;
  const call = rawCall(await rawSession(t, deliveredPort), INGEST.PublishStream.path);
  const request = frame(encodePublish('slow', [{ value: Buffer.alloc(100_000, 'x') }]));
  const count = 120;
  let sent = 0;
  const sendNext = () =>
    sent++ < count ? void call.stream.write(request, sendNext) : void call.stream.end();
  sendNext();

  const other = grpcClient(t, deliveredPort);
  await until('the stream has stalled while the other connection is served', async () => {
    const before = sent;
    for (let round = 0; round < 5; round++) assert.equal(await other.publish('other', ['1']), 1);
    return slowSink.requests.length > 0 && sent === before;
  });
  assert.ok(sent < count / 2, `${sent} requests were read`);
  assert.equal((await shared.status()).gate, 'open');

  release.resolve(200);
  const { code, replies } = await call.ended;
  assert.deepEqual([code, replies.length], [status.OK, count * frame(Buffer.of(8, 1)).length]);
});

test('a client that reads no replies stops being read, and loses none of them', async (t) => {
  const accepted = async () => (await shared.status()).sources[0].acceptedRecords;
  const call = rawCall(
    await rawSession(t, port, undefined, { initialWindowSize: 0 }),
    INGEST.PublishStream.path,
  );
  // While a sync is slow, a whole account's worth is read before the first reply is due.
  const count = DEBT_BYTES_MAX / PENDING_WRITE_BYTES + 4000;
  call.stream.end(Buffer.concat(Array(count).fill(frame(encodePublish('unread', ['1'])))));
  const other = grpcClient(t, deliveredPort);
  await until('the stream has stalled', async () => {
    const before = await accepted();
    for (let round = 0; round < 5; round++) await other.publish('other', ['1']);
    return before > 1000 && (await accepted()) === before;
  });
  assert.ok((await accepted()) < count);
  call.stream.session?.settings({ initialWindowSize: 65_535 });
  const { code, replies } = await call.ended;
  assert.deepEqual([code, replies.length], [status.OK, count * frame(Buffer.of(8, 1)).length]);
});

test('a topic over its share is told when to retry, compressed or not, while a quiet one is admitted', async (t) => {
  const [plain, compressed] = [grpcClient(t, port), grpcClient(t, port, { gzip: true })];
  const records = [{ value: Buffer.alloc(100_000, 'x') }];
  await assert.rejects(async () => {
    for (let round = 0; round < 1000; round++) await plain.publish('flood', records);
  });
  for (const client of [plain, compressed]) {
    const refusal = await client.publish('flood', records).catch((error) => error);
    assert.equal(refusal.code, status.UNAVAILABLE);
    assert.ok(Number(decodeStatus(refusal.metadata.get(STATUS_DETAILS)[0])?.retryAfterMs) >= 1000);
    assert.equal(await client.publish('quiet', ['1']), 1);
  }
});

test('with ack: delivered, a wait that is too long ends the stream, and no later request is answered', async (t) => {
  const stream = grpcClient(t, impatientPort).stream();
  for (const topic of ['quiet', 'other']) stream.publish(topic, ['1']);
  assert.equal((await stream.ended).code, status.UNAVAILABLE);
  assert.deepEqual(stream.replies, []);
});
