// What becomes of slow, silent and idle clients.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { after, describe, test } from 'node:test';
import { status } from '@grpc/grpc-js';
import { GrpcServer } from '../../../../sidecar/connectors/grpc/server.ts';
import { createAuthority, writeTlsFiles } from '../../../support/certificates.ts';
import { INGEST } from '../../../support/grpc.ts';
import { startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import { defer, freePort, type Scope, scratchDirectory, startWeir } from '../../../support/weir.ts';
import { encodePublish, frame, rawCall, rawSession } from './raw.ts';

const scope = { after };
const [port, secure, impatient, delivered] = [
  await freePort(),
  await freePort(),
  await freePort(),
  await freePort(),
];
const authority = await createAuthority();
const tls = writeTlsFiles(scratchDirectory(scope), await authority.issue());
const receiver = await startReceiver(scope);
await startWeir(
  scope,
  {
    sources: [
      { name: 'rpc', grpc: { port, readTimeout: '0s' } },
      { name: 'secure', grpc: { port: secure, tls, readTimeout: '100ms' } },
      { name: 'impatient', grpc: { port: impatient, readTimeout: '100ms' } },
      { name: 'delivered', ack: 'delivered', grpc: { port: delivered } },
    ],
    sinks: [{ name: 'out', topics: ['held'], http: { url: receiver.url } }],
  },
  {
    env: { NODE_OPTIONS: `--import=${import.meta.resolve('./quick-keepalive.ts')}` },
    args: ['--memory-limit', '256Mi'],
  },
);
const { Publish, PublishStream } = INGEST;
const REQUEST = frame(encodePublish('t', ['1']));

const [HEADERS, RST_STREAM, SETTINGS] = [1, 3, 4];

function http2Frame(type: number, flags: number, streamId: number, payload = Buffer.alloc(0)) {
  const head = Buffer.of(0, 0, 0, type, flags, 0, 0, 0, streamId);
  head.writeUIntBE(payload.length, 0, 3);
  return Buffer.concat([head, payload]);
}

const PREFACE = Buffer.concat([Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'), http2Frame(SETTINGS, 0, 0)]);

/** Resolves when the server has closed it. */
function closing(t: Scope, socket: Socket) {
  defer(t, () => socket.destroy());
  socket.on('error', () => {}).resume();
  return until('the server closes the connection', () => socket.destroyed);
}

test('a call that was cancelled while its bytes waited for the server to load harms nothing', async (t) => {
  const fields = {
    ':method': 'POST',
    ':scheme': 'http',
    ':authority': 'weir',
    ':path': Publish.path,
    'content-type': 'application/grpc',
  };
  const literal = (text: string) => [text.length, ...Buffer.from(text)];
  const block = Object.entries(fields).flatMap(([name, value]) => [0, ...literal(name), ...literal(value)]);
  const listener = createServer().listen(await freePort(), '127.0.0.1');
  defer(t, () => listener.close());
  await once(listener, 'listening');
  const client = connect((listener.address() as AddressInfo).port, '127.0.0.1');
  defer(t, () => client.destroy());
  client.write(
    Buffer.concat([
      PREFACE,
      http2Frame(HEADERS, 4, 1, Buffer.from(block)),
      http2Frame(RST_STREAM, 0, 1, Buffer.of(0, 0, 0, 8)),
    ]),
  );
  const [socket] = await once(listener, 'connection');
  defer(t, () => socket.destroy());
  await until('the bytes wait', () => socket.readableLength > 0);

  const server = new GrpcServer({ limits: {}, connectionOf: () => ({ begin() {} }) } as never);
  defer(t, () => server.close());
  server.serve(socket);
  const [answer] = await once(client, 'data');
  assert.equal(answer[3], SETTINGS);
});

void describe('slow, silent and idle clients', { concurrency: true }, () => {
  test('a connection that never begins TLS or HTTP/2 is closed', async (t) => {
    await Promise.all([secure, impatient].map((each) => closing(t, connect(each, '127.0.0.1'))));
  });

  test('a peer that answers no probe is cut off', async (t) => {
    const socket = connect(port, '127.0.0.1');
    socket.write(PREFACE);
    await closing(t, socket);
  });

  test('a connection with no call gets GOAWAY; an open stream and a call on a closing one go on', async (t) => {
    const release = Promise.withResolvers<number>();
    receiver.answer = () => release.promise;
    const stream = rawCall(await rawSession(t, port), PublishStream.path);
    stream.stream.write(REQUEST.subarray(0, 7));
    const closingSession = await rawSession(t, delivered);
    const held = rawCall(closingSession, Publish.path);
    held.stream.end(frame(encodePublish('held', ['1'])));
    await until('the sink has it', () => receiver.requests.length > 0);
    closingSession.close();

    const idle = await rawSession(t, port);
    let goaway: number | undefined;
    idle.on('goaway', (code) => (goaway ??= code));
    await until('the idle connection is closed', () => idle.destroyed);
    assert.equal(goaway, 0);

    release.resolve(200);
    stream.stream.end(REQUEST.subarray(7));
    assert.deepEqual([(await held.ended).code, (await stream.ended).code], [status.OK, status.OK]);
  });
});
