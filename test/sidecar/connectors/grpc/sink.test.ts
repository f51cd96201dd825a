import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { Metadata, status } from '@grpc/grpc-js';
import { encodeStatus, STATUS_DETAILS } from '../../../../sidecar/codec/protobuf/status.ts';
import { createAuthority, writeTlsFiles } from '../../../support/certificates.ts';
import { grpcClient, INGEST } from '../../../support/grpc.ts';
import { type ReceivedCall, startGrpcReceiver } from '../../../support/grpc-receiver.ts';
import { startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import { freePort, scratchDirectory, startWeir } from '../../../support/weir.ts';

const scope = { after };
const directory = scratchDirectory(scope);
const [port, nextHopPort, latePort] = [await freePort(), await freePort(), await freePort()];
const server = await startGrpcReceiver(scope, 0, { 'grpc.max_receive_message_length': 100_000 });
const [dead, beyond] = [await startReceiver(scope), await startReceiver(scope)];
const authority = await createAuthority();
const serverTls = writeTlsFiles(scratchDirectory(scope), {
  ...(await authority.issue()),
  clientCa: authority.ca,
});
// At first the sink shows a certificate that the next hop does not trust.
const clientTls = writeTlsFiles(directory, {
  ca: authority.ca,
  ...(await (await createAuthority('Other')).issue()),
});
const tokenFile = join(directory, 'token');
writeFileSync(tokenFile, 'hop-secret\n');
const headers = [{ name: 'Authorization', prefix: 'Bearer ', file: tokenFile }];

// One pipeline is its own next hop: `hop` goes out over TLS and comes in again as `beyond`.
const weir = await startWeir(
  scope,
  {
    sources: [
      { name: 'rpc', grpc: { port } },
      {
        name: 'next-hop',
        grpc: { port: nextHopPort, tls: serverTls },
        tokens: [{ name: 'hop', file: tokenFile }],
      },
    ],
    sinks: [
      {
        name: 'out',
        topics: ['out.*'],
        grpc: { address: `127.0.0.1:${server.port}`, headers, concurrency: 1 },
      },
      { name: 'late', topics: ['late'], grpc: { address: `127.0.0.1:${latePort}` } },
      {
        name: 'hop',
        topics: ['hop'],
        grpc: {
          address: `127.0.0.1:${nextHopPort}`,
          topic: 'beyond',
          compression: 'gzip',
          headers,
          tls: { ...clientTls, serverName: 'localhost' },
        },
      },
      { name: 'beyond', topics: ['beyond'], http: { url: beyond.url, envelope: true } },
      { name: 'dead', topics: ['_dead'], http: { url: dead.url, envelope: true } },
    ],
  },
  { args: ['--memory-limit', '256Mi'] },
);
const client = grpcClient(scope, port);

const decode = ({ body }: ReceivedCall) => INGEST.Publish.requestDeserialize(body);
const valuesOf = (call: ReceivedCall): string[] =>
  decode(call).records.map(({ value }: { value: Buffer }) => String(value));
const taken = (topic: string) =>
  server.taken.filter((call) => decode(call).topic === topic).flatMap(valuesOf);
const sinkStatus = async (name: string) => (await weir.status()).sinks.find((sink) => sink.name === name);
const numbers = (count: number) => Array.from({ length: count }, (_, index) => `${index}`);

test('records reach another pipeline whole, over TLS whose client certificate is mended in place', async () => {
  const record = {
    value: Buffer.of(0, 0xff),
    key: Buffer.from('k'),
    headers: [
      { name: 'h', value: Buffer.from('1') },
      { name: 'h', value: Buffer.from('2') },
    ],
    contentType: 'image/png',
  };
  await client.publish('hop', [record]);
  await until('the sink is refused', async () => (await sinkStatus('hop'))?.lastError);
  writeTlsFiles(directory, await authority.issue());
  const { receivedAt: _, ...envelope } = JSON.parse((await beyond.received(1))[0]);
  assert.deepEqual(envelope, {
    topic: 'beyond',
    contentType: 'image/png',
    key: 'k',
    headers: [
      ['h', '1'],
      ['h', '2'],
    ],
    value: { base64: 'AP8=' },
  });
});

test('a server that is down at first gets everything when it comes up', async (t) => {
  await client.publish('late', numbers(10));
  await until('the status names the cause', async () =>
    /ECONNREFUSED/.test(`${(await sinkStatus('late'))?.lastError?.message}`),
  );
  const late = await startGrpcReceiver(t, latePort);
  await until('the records arrive', () => late.taken.length > 0);
  assert.deepEqual(late.taken.flatMap(valuesOf), numbers(10));
});

test("the server's own trouble is retried, after the delay that it asks for, and shows no secret", async () => {
  const metadata = new Metadata();
  metadata.set(STATUS_DETAILS, encodeStatus(status.RESOURCE_EXHAUSTED, 'message too large for now', 1));
  const {
    UNAUTHENTICATED,
    PERMISSION_DENIED,
    NOT_FOUND,
    UNIMPLEMENTED,
    INTERNAL,
    RESOURCE_EXHAUSTED,
    UNAVAILABLE,
  } = status;
  const failures = [
    { code: RESOURCE_EXHAUSTED, details: 'message too large for now', metadata },
    INGEST.Publish.responseSerialize({ accepted: 0 }),
    ...[
      PERMISSION_DENIED,
      NOT_FOUND,
      UNIMPLEMENTED,
      INTERNAL,
      RESOURCE_EXHAUSTED,
      UNAVAILABLE,
      UNAUTHENTICATED,
    ].map((code) => ({ code, details: 'got hop-secret' })),
  ];
  for (const [index, failure] of failures.entries()) {
    const answers = [failure];
    server.answer = () => answers.shift();
    await client.publish('out.retried', ['1']);
    await until('it is sent again', () => server.calls.length === 2 * index + 2);
  }
  assert.ok(server.calls[1].atMs - server.calls[0].atMs >= 990);
  assert.deepEqual(server.calls[0].metadata.get('authorization'), ['Bearer hop-secret']);
  const { deadLetters, lastError } = (await sinkStatus('out')) ?? {};
  assert.equal(deadLetters, 0);
  assert.match(`${lastError?.message}`, /gave UNAUTHENTICATED: got \*\*\*$/);
});

test('one bad record in a hundred is one dead letter, and no other topic of its batch is sent twice', async () => {
  // The first call is held up, so that both topics gather in one batch.
  server.answer = () => ({ code: status.UNAVAILABLE });
  const calls = server.calls.length;
  await client.publish('out.first', ['1']);
  await until('the sink is busy', () => server.calls.length > calls);
  await client.publish('out.good', numbers(50));
  await client.publish('out.mixed', numbers(100));
  server.answer = (call) =>
    valuesOf(call).includes('77') ? { code: status.INVALID_ARGUMENT, details: 'no 77' } : undefined;

  const letter = JSON.parse((await dead.received(1))[0]);
  await until('the rest arrive', () => taken('out.mixed').length >= 99);
  assert.deepEqual(taken('out.mixed'), numbers(100).toSpliced(77, 1));
  assert.deepEqual(taken('out.good'), numbers(50));
  assert.equal(letter.value, 77);
  assert.match(Object.fromEntries(letter.headers)['weir-dead-reason'], /INVALID_ARGUMENT: no 77/);
});

test("a batch over the server's size limit is halved, and only a record over it is a dead letter", async () => {
  const small = numbers(20).map((text) => `x${text}`.padEnd(20_000));
  await client.publish('out.large', [...small, 'x'.repeat(200_000)]);
  assert.equal(JSON.parse((await dead.received(2))[1]).value.length, 200_000);
  assert.deepEqual(taken('out.large'), small);
});
