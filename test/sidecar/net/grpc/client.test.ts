// What proxies, web servers and broken connections do to a gRPC call, which no gRPC server would.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { constants, createSecureServer, createServer, type ServerHttp2Stream } from 'node:http2';
import { type AddressInfo, createServer as createTcpServer, type Server, type Socket } from 'node:net';
import { after, test } from 'node:test';
import type { TLSSocket } from 'node:tls';
import { status } from '@grpc/grpc-js';
import { grpcSink } from '../../../../crds/connectors/grpc.ts';
import { Label } from '../../../../sidecar/record/entry.ts';
import { Secrets } from '../../../../sidecar/base/secrets.ts';
import { open } from '../../../../sidecar/connectors/grpc/sink.ts';
import { GrpcClient, type GrpcClientOptions } from '../../../../sidecar/net/grpc/client.ts';
import type { SendResult } from '../../../../sidecar/sdk/sink.ts';
import { createAuthority, writeTlsFiles } from '../../../support/certificates.ts';
import { until } from '../../../support/wait.ts';
import { defer, freePort, type Scope, scratchDirectory } from '../../../support/weir.ts';

const secrets = new Secrets('.', undefined);
after(() => secrets.close());
const { signal } = new AbortController();

async function listen(t: Scope, server: Server) {
  const sockets: Socket[] = [];
  server.on('connection', (socket) => sockets.push(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(t, () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { address: `127.0.0.1:${(server.address() as AddressInfo).port}`, sockets };
}

function caller(t: Scope, options: Partial<GrpcClientOptions> & { address: string }) {
  const client = new GrpcClient(
    { gzip: false, timeoutMs: 20_000, exhausted: 'rejected', ...options },
    secrets,
  );
  defer(t, () => client.close());
  return async () =>
    (await client.call('/a.B/C', Buffer.of(1), signal)) as SendResult & Record<string, unknown>;
}

type Answer = (stream: ServerHttp2Stream) => void;

async function outcomeOf(t: Scope, answer: Answer, exhausted: GrpcClientOptions['exhausted'] = 'rejected') {
  const server = createServer().on('stream', (stream: ServerHttp2Stream) =>
    answer(stream.on('error', () => {})),
  );
  return caller(t, { address: (await listen(t, server)).address, exhausted })();
}

const failure =
  (code: status, details: string, trailers = {}): Answer =>
  (stream) =>
    stream.respond(
      { 'content-type': 'application/grpc', 'grpc-status': code, 'grpc-message': details, ...trailers },
      { endStream: true },
    );

const page =
  (code: number): Answer =>
  (stream) => {
    stream.respond({ ':status': code, 'content-type': 'text/html' });
    stream.end('<html></html>');
  };

test('ENHANCE_YOUR_CALM and a web page say nothing against the records', async (t) => {
  const calm = constants.NGHTTP2_ENHANCE_YOUR_CALM;
  for (const answer of [
    (stream) => stream.close(calm),
    (stream) => stream.session?.goaway(calm),
    page(200),
    page(502),
  ] as Answer[]) {
    assert.equal((await outcomeOf(t, answer)).outcome, 'retry');
  }
});

test('only a refusal for size halves a batch', async (t) => {
  const exhausted = (details: string) => failure(status.RESOURCE_EXHAUSTED, details);
  for (const [answer, tooLarge] of [
    [page(413), true],
    [exhausted('the request cannot fit in a log of 16 MiB'), true],
    [exhausted('message exceeds maximum size 100'), true],
    [exhausted('exceeded the maximum rate'), undefined],
    [exhausted("the call's metadata is larger than 32 KiB"), undefined],
    [exhausted('the queue is too long'), undefined],
  ] as const) {
    const result = await outcomeOf(t, answer, 'retry');
    assert.deepEqual(
      [result.outcome, result.tooLarge],
      [tooLarge ? 'rejected' : 'retry', tooLarge],
      String(result.reason),
    );
  }
});

test('pushback is waited out', async (t) => {
  const pushback = (value: string) =>
    outcomeOf(t, failure(status.RESOURCE_EXHAUSTED, 'later', { 'grpc-retry-pushback-ms': value }));
  const { outcome, afterMs } = await pushback('2500');
  assert.deepEqual([outcome, afterMs], ['retry', 2500]);
  assert.equal((await pushback('-1')).outcome, 'rejected');
});

test('the connections to a silent server are not left open', async (t) => {
  const { address, sockets } = await listen(t, createTcpServer({ allowHalfOpen: true }));
  for (const tls of [undefined, { serverName: 'localhost' }]) {
    assert.match(String((await caller(t, { address, tls, timeoutMs: 300 })()).reason), /DEADLINE_EXCEEDED/);
  }
  await until('both have connected', () => sockets.length >= 2);
  // The kernel lists a socket that no process holds any more with the inode 0.
  const isHeld = ({ remotePort = 0 }: Socket) =>
    readFileSync('/proc/net/tcp', 'latin1')
      .split('\n')
      .map((line) => line.trim().split(/\s+/))
      .some((row) => Number(`0x${row[1]?.split(':')[1]}`) === remotePort && row[9] !== '0');
  await until('the client has closed both', () => !sockets.some(isHeld));
});

test('TLS checks the address or serverName, and names no IP address in SNI', async (t) => {
  const authority = await createAuthority();
  const names: unknown[] = [];
  const server = createSecureServer(await authority.issue())
    .on('secureConnection', (socket: TLSSocket) => names.push(socket.servername))
    .on('stream', failure(status.NOT_FOUND, 'reached'));
  const { address } = await listen(t, server);
  const trust = writeTlsFiles(scratchDirectory(t), { ca: authority.ca });
  const reason = async (tls: GrpcClientOptions['tls']) =>
    String((await caller(t, { address, tls })()).reason);
  assert.match(await reason(trust), /reached/);
  assert.match(await reason({ ...trust, serverName: 'localhost' }), /reached/);
  assert.deepEqual(names, [false, 'localhost']);
  for (const serverName of ['other', '127.0.0.9'])
    assert.match(await reason({ ...trust, serverName }), /does not match/);
  assert.match(await reason({}), /unable to verify/);
});

test('a call that fails while its request is being compressed frees nothing that is still read', async (t) => {
  const grpc = grpcSink.parse({ address: `127.0.0.1:${await freePort()}`, compression: 'gzip' });
  const sink = await open({ name: 'out', grpc } as never, { secrets } as never);
  defer(t, () => sink.close());
  const label = new Label({ name: 't', contentType: 'a/b' });
  // Too large for the pool to keep, so giving it back would free it, and end this process.
  const value = Buffer.alloc(36 * 1024 * 1024);
  const record = {
    label,
    value,
    contentType: 'a/b',
    key: undefined,
    headers: [],
    receivedAtMs: 0,
    position: 0,
    index: 0,
  };
  assert.equal((await sink.send([record], signal)).outcome, 'retry');
});
