import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { status } from '@grpc/grpc-js';
import { readAdminToken } from '../../../../sidecar/admin/token.ts';
import { SIGNALS } from '../../../../sidecar/codec/otlp/signal.ts';
import { createAuthority, writeTlsFiles } from '../../../support/certificates.ts';
import { type GrpcClientOptions, GrpcClient, grpcClient, INGEST } from '../../../support/grpc.ts';
import { until } from '../../../support/wait.ts';
import { freePort, scratchDirectory, startWeir } from '../../../support/weir.ts';
import { encodePublish, frame, rawCall, rawSession } from './raw.ts';

const scope = { after };
const directory = scratchDirectory(scope);
const [guarded, secure, ageing] = [await freePort(), await freePort(), await freePort()];
const authority = await createAuthority();
const tls = writeTlsFiles(directory, { ...(await authority.issue()), clientCa: authority.ca });
const tokenFile = join(directory, 'token');
writeFileSync(tokenFile, 'first-secret\n');
const CONNECTIONS_MAX = 24;
const weir = await startWeir(
  scope,
  {
    sources: [
      {
        name: 'guarded',
        grpc: { port: guarded },
        tokens: [
          { name: 'shop', file: tokenFile },
          { name: 'viewer', scopes: ['read'], env: 'VIEWER' },
        ],
      },
      { name: 'secure', grpc: { port: secure, tls } },
      { name: 'ageing', grpc: { port: ageing, maxConnectionAge: '500ms' } },
    ],
    limits: { connections: CONNECTIONS_MAX },
  },
  {
    env: { VIEWER: 'viewer-secret', NODE_OPTIONS: `--import=${import.meta.resolve('./as-remote.ts')}` },
    args: ['--memory-limit', '256Mi'],
  },
);

async function publishOnce(port: number, options: GrpcClientOptions) {
  const client = new GrpcClient(port, options);
  try {
    return await client.publish('t', ['1']);
  } finally {
    client.close();
  }
}

// First, since a grpc-js client that is closed while it connects leaves its socket open.
test('past limits.connections a connection is closed, and each permit comes back', async (t) => {
  const open = () => weir.metric('weir_source_connections');
  for (let round = 0; round < 2; round++) {
    await until('no connection is open', async () => (await open()) === 0);
    const sessions = await Promise.all(Array.from({ length: CONNECTIONS_MAX }, () => rawSession(t, guarded)));
    await assert.rejects(publishOnce(guarded, { token: 'first-secret' }), { code: status.UNAVAILABLE });
    for (const session of sessions) session.destroy();
  }
  await until('a permit is free', () => publishOnce(guarded, { token: 'first-secret' }));
});

test('a write needs a token with its scope, reflection any token, and health none', async (t) => {
  const REFLECTION = '/grpc.reflection.v1.ServerReflection/ServerReflectionInfo';
  const listServices = Buffer.of(0x3a, 0);
  for (const token of [undefined, 'first-secre', 'viewer-secret']) {
    const client = grpcClient(t, guarded, { token });
    const code = token === 'viewer-secret' ? status.PERMISSION_DENIED : status.UNAUTHENTICATED;
    await assert.rejects(client.publish('t', ['1']), { code });
    for (const { service } of SIGNALS)
      await assert.rejects(client.call(`/${service}/Export`, Buffer.alloc(0)), { code });
    assert.equal((await client.stream().ended).code, code);
    assert.deepEqual(await client.call('/grpc.health.v1.Health/Check', Buffer.alloc(0)), Buffer.of(8, 1));
    if (token === 'viewer-secret')
      assert.match(String(await client.call(REFLECTION, listServices)), /weir.v1.Ingest/);
    else await assert.rejects(client.call(REFLECTION, listServices), { code });
  }
  assert.equal(await publishOnce(guarded, { token: 'first-secret' }), 1);
});

test('a token counts for its own call only, not for the connection', async (t) => {
  const session = await rawSession(t, guarded);
  const good = { authorization: 'Bearer first-secret' };
  for (const [headers, code] of [
    [good, status.OK],
    [{}, status.UNAUTHENTICATED],
    [{ authorization: 'Bearer viewer-secret' }, status.PERMISSION_DENIED],
    [good, status.OK],
  ] as const) {
    const call = rawCall(session, INGEST.Publish.path, headers);
    call.stream.end(frame(encodePublish('t', ['1'])));
    assert.equal((await call.ended).code, code);
  }
});

test('a token that is replaced stops working in the middle of a stream', async (t) => {
  const stream = grpcClient(t, guarded, { token: 'first-secret' }).stream();
  stream.publish('t', ['1']);
  await until('the first is answered', () => stream.replies.length === 1);
  writeFileSync(tokenFile, 'second-secret');
  await until('the new token works', () => publishOnce(guarded, { token: 'second-secret' }));
  stream.publish('t', ['2']);
  assert.equal((await stream.ended).code, status.UNAUTHENTICATED);
  assert.deepEqual(stream.replies, [1]);
  assert.doesNotMatch(weir.stderr + (await weir.metrics()), /-secret/);
});

test('TLS wants a client certificate of its authority, and follows its files', async () => {
  const other = await createAuthority('Another authority');
  const [known, stranger] = [await authority.issue(), await other.issue()];
  const refused = { code: status.UNAVAILABLE };
  assert.equal(await publishOnce(secure, { tls: { ca: authority.ca, ...known } }), 1);
  await assert.rejects(publishOnce(secure, {}), refused);
  await assert.rejects(publishOnce(secure, { tls: { ca: authority.ca } }), refused);
  await assert.rejects(publishOnce(secure, { tls: { ca: authority.ca, ...stranger } }), refused);

  writeTlsFiles(directory, { ...(await other.issue()), clientCa: other.ca });
  await until('the new files are in force', () =>
    publishOnce(secure, { tls: { ca: other.ca, ...stranger } }),
  );
  await assert.rejects(publishOnce(secure, { tls: { ca: other.ca, ...known } }), refused);
});

test('connections are aged out with no failed call, and streams with every request accounted for', async (t) => {
  const accepted = () => weir.metric('weir_source_records_total{source="ageing"');
  const client = grpcClient(t, ageing);
  const session = await rawSession(t, ageing);
  const stream = client.stream();
  let over = false;
  void stream.ended.then(() => (over = true));
  const caller = async () => {
    let calls = 0;
    for (let more = 20; more > 0; more -= Number(over)) {
      if (!over) stream.publish('t', ['1']);
      calls += await client.publish('t', ['1']);
    }
    return calls;
  };
  const calls = await Promise.all([caller(), caller(), caller()]);
  const { code, details } = await stream.ended;
  assert.deepEqual([code, details], [status.UNAVAILABLE, 'the connection has reached its maxConnectionAge']);
  assert.equal(await accepted(), stream.replies.length + calls.reduce((sum, count) => sum + count));
  await until('the idle connection is closed', () => session.closed || session.destroyed);
});

test('bytes that are not HTTP/2 end only their own connection', async () => {
  const socket = connect(guarded, '127.0.0.1')
    .on('error', () => {})
    .resume();
  socket.write('POST /v1/logs HTTP/1.1\r\nHost: weir\r\nContent-Length: 0\r\n\r\n');
  await new Promise((closed) => socket.on('close', closed));
  assert.equal(await publishOnce(guarded, { token: 'second-secret' }), 1);
});

test('a drain that keeps loopback closes other hosts, a full one closes all, and both can be cancelled', async (t) => {
  const headers = { authorization: `Bearer ${readAdminToken(weir.dataDirectory)}` };
  const drain = (method: string, query = '') => fetch(`${weir.adminUrl}/drain${query}`, { method, headers });
  const openStream = async (from: string) => {
    const call = rawCall(await rawSession(t, guarded, from), INGEST.PublishStream.path, {
      authorization: 'Bearer second-secret',
    });
    const send = () => {
      call.stream.write(frame(encodePublish('t', ['1'])));
      return once(call.stream, 'data');
    };
    await send();
    return { ended: call.ended, send };
  };
  const [local, remote] = [await openStream('127.0.0.1'), await openStream('127.0.0.2')];

  await drain('POST', '?keepLocal=true');
  assert.equal((await remote.ended).details, 'this replica is draining');
  await assert.rejects(openStream('127.0.0.2'));
  await local.send();

  await drain('DELETE');
  const again = await openStream('127.0.0.2');
  await drain('POST');
  for (const { ended } of [local, again]) assert.equal((await ended).code, status.UNAVAILABLE);
  await drain('DELETE');
  await (await until('the source listens again', () => openStream('127.0.0.2'))).send();
});
