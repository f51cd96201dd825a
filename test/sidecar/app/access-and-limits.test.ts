// The rules of access and the limits, on one whole sidecar under --memory-limit 256Mi. Cases run in order.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, type TestContext, test } from 'node:test';
import { connect as connectTls } from 'node:tls';
import zlib from 'node:zlib';
import { status } from '@grpc/grpc-js';
import { readAdminToken } from '../../../sidecar/admin/token.ts';
import { createAuthority, writeTlsFiles } from '../../support/certificates.ts';
import { type Follower, follow } from '../../support/events.ts';
import { grpcClient, INGEST } from '../../support/grpc.ts';
import { clientOf } from '../../support/live.ts';
import { logsExport } from '../../support/otlp.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { defer, freePort, scratchDirectory, startWeir } from '../../support/weir.ts';
import { encodePublish, frame, rawCall, rawSession } from '../connectors/grpc/raw.ts';
import { Client, head, openClient, post } from '../connectors/http/client.ts';

const MIB = 2 ** 20;
const CONNECTIONS_MAX = 3300;
const INGEST_PATH = '/v1/ingest/t';
/** Every secret has "hush" in it, and YAML would change this one. */
const SINK_KEY = '"hush": #key \\n';
const CONTENT = 'private-content';

const scope = { after };
const [directory, sinkDirectory] = [scratchDirectory(scope), scratchDirectory(scope)];
const [web, secure, strict, open, rpc] = await Promise.all(Array.from({ length: 5 }, freePort));
const [ours, theirs] = [await createAuthority('Ours'), await createAuthority('Theirs')];
const [member, stranger] = [await ours.issue(), await theirs.issue()];
const hook = await startReceiver(scope);
const collector = await startReceiver(scope, { tls: { ...member, ca: ours.ca, requestCert: true } });

function secretFile(name: string, value: string) {
  writeFileSync(join(directory, name), value);
  return join(directory, name);
}

const tokens = [
  { name: 'shop', file: secretFile('shop', 'hush-write\n') },
  { name: 'viewer', scopes: ['read'], env: 'VIEWER' },
  ...['rotated', 'removed', 'current', 'previous'].map((name) => ({
    name,
    scopes: ['read'],
    file: secretFile(name, `hush-${name}`),
  })),
];
const sinkTls = writeTlsFiles(sinkDirectory, { ca: theirs.ca, ...member });
const weir = await startWeir(
  scope,
  {
    sources: [
      { name: 'web', http: { port: web }, tokens },
      {
        name: 'secure',
        http: {
          port: secure,
          readTimeout: '2s',
          tls: writeTlsFiles(directory, { ...member, clientCa: ours.ca }),
        },
      },
      {
        name: 'strict',
        http: {
          port: strict,
          readTimeout: '300ms',
          idleTimeout: '1s',
          longPollTimeout: '100ms',
          maxConnectionAge: '200ms',
        },
      },
      { name: 'open', ack: 'buffered', http: { port: open, readTimeout: '2m' } },
      { name: 'rpc', grpc: { port: rpc }, tokens },
    ],
    sinks: [
      {
        name: 'hook',
        topics: ['orders', 'many.*'],
        http: {
          url: hook.url.replace('//', '//weir:hush-password@'),
          headers: [{ name: 'X-Key', file: secretFile('sink-key', `${SINK_KEY}\n`) }],
        },
      },
      {
        name: 'guarded',
        topics: ['guarded'],
        http: { url: `https://127.0.0.1:${collector.port}/guarded`, tls: sinkTls },
      },
      {
        name: 'collector',
        otlp: {
          endpoint: `https://127.0.0.1:${collector.port}`,
          tls: sinkTls,
        },
      },
    ],
    limits: { connections: CONNECTIONS_MAX },
  },
  { args: ['--memory-limit', '256Mi'], env: { VIEWER: 'hush-read' } },
);

const bearer = (token: string) => ({ Authorization: `Bearer ${token}` });
const sinkError = async (name: string) =>
  JSON.stringify((await weir.status()).sinks.find((sink) => sink.name === name));

/** A head of over 8 KiB hands its connection to the ordinary lane for good. */
async function clientOn(t: TestContext, lane: string, port: number) {
  const client = await openClient(t, port);
  if (lane === 'ordinary') await client.ask(head(`OPTIONS ${INGEST_PATH}`, { Pad: 'x'.repeat(9000) }));
  return client;
}

for (const lane of ['fast', 'ordinary']) {
  test(`on the ${lane} lane, every request to every route needs a token with its scope`, async (t) => {
    const client = await clientOn(t, lane, web);
    const [writer, reader] = [bearer('hush-write'), bearer('hush-read')];
    const statusOf = async (request: string | Buffer) => (await client.ask(request)).status;
    assert.equal(await statusOf(post(INGEST_PATH, '1', writer)), 200);
    for (const path of [INGEST_PATH, '/v1/stream/s', '/v1/logs', '/v1/traces', '/v1/metrics']) {
      assert.equal(await statusOf(post(path, '{}')), 401, path);
      assert.equal(await statusOf(post(path, '{}', bearer('hush-writ'))), 401, path);
      assert.equal(await statusOf(post(`${path}?access_token=hush-write`, '{}')), 401, path);
      assert.equal(await statusOf(post(path, '{}', reader)), 403, path);
    }
    for (const path of ['/v1/tail/t', '/v1/stream/s']) {
      assert.equal(await statusOf(head(`GET ${path}`)), 401, path);
      assert.equal(await statusOf(head(`GET ${path}`, writer)), 403, path);
    }
    assert.equal(await statusOf(head('GET /v1/tail/t?access_token=hush-read')), 200);
  });

  test(`on the ${lane} lane, what is past a limit is refused with its cause`, async (t) => {
    const coded = (coding: string, body: Buffer) =>
      post(INGEST_PATH, body, { 'Content-Type': 'text/plain', 'Content-Encoding': coding });
    const members = (count: number) =>
      coded('deflate', Buffer.concat(Array(count).fill(zlib.deflateSync('a'))));
    const bomb = Buffer.concat(Array(300).fill(zlib.gzipSync(Buffer.alloc(MIB, 'a\n'))));
    const chunked = (bytes: number) =>
      `${head(`POST ${INGEST_PATH}`, { 'Transfer-Encoding': 'chunked' })}${bytes.toString(16)}\r\n${'x'.repeat(bytes)}`;
    const nested = (depth: number) => post(INGEST_PATH, `${'{"a":'.repeat(depth)}1${'}'.repeat(depth)}`);
    const cases: [number, RegExp, string | Buffer][] = [
      [413, /requestBytes/, head(`POST ${INGEST_PATH}`, { 'Content-Length': 16 * MIB + 1 })],
      [413, /recordBytes/, post(`${INGEST_PATH}?split=false`, Buffer.alloc(4 * MIB + 1))],
      [413, /requestBytes/, head('PUT /v1/stream/large', { 'Content-Length': 16 * MIB + 1 })],
      [413, /requestBytes/, chunked(16 * MIB + 1)],
      [415, /Content-Encoding/, coded('gzip, gzip, gzip', Buffer.from('a'))],
      [413, /decompressed/, coded('gzip', bomb)],
      [200, /"accepted":1/, members(1024)],
      [400, /more than 1024 members/, members(1025)],
      [400, /cut short/, coded('zstd', zlib.zstdCompressSync('a\nb\n').subarray(0, -1))],
      [200, /"accepted":1/, nested(1000)],
      [400, /nest|deep/, nested(1001)],
      [431, /head/i, post(INGEST_PATH, '1', { Pad: 'x'.repeat(33 * 1024) })],
      [400, /content.type/i, post(INGEST_PATH, '1', { 'Content-Type': `a/${'b'.repeat(1023)}` })],
      [200, /"accepted":1/, post(`/v1/ingest/${'n'.repeat(249)}`, '1')],
      [400, /topic/, post(`/v1/ingest/${'n'.repeat(250)}`, '1')],
      [403, /origin/, post(INGEST_PATH, '1', { 'Content-Type': 'text/plain', Origin: 'http://other.test' })],
    ];
    for (const [expected, cause, request] of cases) {
      const answer = await (await clientOn(t, lane, open)).ask(request);
      assert.equal(answer.status, expected, `${cause}: ${answer.body}`);
      assert.match(answer.body, cause);
      assert.ok(answer.headers.date, `${cause} has no Date`);
    }
  });

  test(`on the ${lane} lane, unread answers are bounded, and stop no writer`, async (t) => {
    const { stream } = clientOf(`http://127.0.0.1:${open}`);
    // One read gives both, which is more than the kernel's buffers take.
    await stream('PUT', lane, Buffer.alloc(MIB - 1));
    await stream('POST', lane, Buffer.alloc(4 * MIB));
    const stalled: Client[] = [];
    const probe = await clientOn(t, lane, open);
    const read = () => probe.ask(head(`GET /v1/stream/${lane}?offset=now`));
    let refused = await read();
    for (; refused.status === 200 && stalled.length < 200; refused = await read()) {
      const reader = await clientOn(t, lane, open);
      reader.send(head(`GET /v1/stream/${lane}`).repeat(4)).socket.pause();
      stalled.push(reader);
    }
    assert.match(refused.body, /503.*slow readers/);
    assert.ok(stalled.length > 6 && refused.headers['retry-after'], `${stalled.length} readers`);
    assert.equal((await probe.ask(post(INGEST_PATH, '1'))).status, 200);
    for (const { socket } of stalled) socket.destroy();
    await until('reads are served again', async () => (await read()).status === 200);
  });
}

test('a slow request gets 408, and an idle connection is closed', async (t) => {
  const started = async (bytes: string) => (await openClient(t, strict)).send(bytes);
  const slow = [
    await started('POST /v1/ing'),
    await started(head(`POST ${INGEST_PATH}`, { 'Content-Length': 9 })),
    await started(head(`POST ${INGEST_PATH}`, { 'Transfer-Encoding': 'chunked' })),
  ];
  const [idle, noHandshake] = [await openClient(t, strict), await openClient(t, secure)];
  await Promise.all([idle.closed(), noHandshake.closed()]);
  for (const client of slow) assert.equal((await client.answer()).status, 408);
});

test('a long-poll times out with 204, and an old connection is asked to reconnect', async (t) => {
  const client = await openClient(t, strict);
  assert.equal((await client.ask(head('PUT /v1/stream/quiet'))).status, 201);
  const statuses = new Set<number>();
  await until('an answer closes the connection', async () => {
    const { status, headers } = await client.ask(head('GET /v1/stream/quiet?offset=now&live=long-poll'));
    statuses.add(status);
    return headers.connection === 'close';
  });
  assert.deepEqual([...statuses], [204]);
});

test('one read of a stream holds about 1 MiB, or 4,096 appends', async (t) => {
  const { stream } = clientOf(`http://127.0.0.1:${open}`);
  const client = await openClient(t, open);
  for (const [name, appends, bytes, readBytes] of [
    ['tiny', 4100, 1, 4096],
    ['halves', 3, MIB / 2, MIB],
  ] as const) {
    await stream('PUT', name);
    const append = post(`/v1/stream/${name}`, 'x'.repeat(bytes), { 'Content-Type': 'text/plain' });
    client.send(Buffer.concat(Array(appends).fill(append)));
    for (let count = 0; count < appends; count++) assert.equal((await client.answer()).status, 204);
    const first = await stream('GET', name);
    const rest = await stream('GET', `${name}?offset=${first.offset}`);
    assert.deepEqual([first.text.length, rest.text.length], [readBytes, appends * bytes - readBytes]);
  }
});

test('a large windows-1252 body is stored, unless it is too large as UTF-8', async (t) => {
  const client = await openClient(t, open);
  const euros = (lines: number) => {
    const body = Buffer.alloc(lines * 1024, `${'\x80'.repeat(1023)}\n`, 'latin1');
    return client.ask(post(INGEST_PATH, body, { 'Content-Type': 'text/plain; charset=windows-1252' }));
  };
  assert.equal((await euros(5000)).body, '{"accepted":5000}');
  assert.match((await euros(16_384)).body, /413.*as UTF-8/);
});

test('TLS lets in only the clients of its authority, and follows its files', async (t) => {
  const statusFor = async (options: object) => {
    const socket = connectTls({ port: secure, host: '127.0.0.1', ...options });
    defer(t, () => socket.destroy());
    return (await new Client(socket).send(post(INGEST_PATH, '1')).next())?.status;
  };
  assert.equal(await statusFor({ ca: ours.ca, ...member }), 200);
  assert.equal(await statusFor({ ca: ours.ca, ...stranger }), undefined);
  assert.equal(await statusFor({ ca: ours.ca }), undefined);
  writeTlsFiles(directory, { ...stranger, clientCa: theirs.ca });
  await until('the new files are in force', () => statusFor({ ca: theirs.ca, ...stranger }));
  assert.equal(await statusFor({ ca: theirs.ca, ...member }), undefined);
});

test('the otlp and http sinks check their server, show their certificate, and follow their files', async (t) => {
  const exported = JSON.stringify(logsExport([CONTENT]));
  assert.equal((await (await openClient(t, open)).ask(post('/v1/logs', exported))).status, 200);
  assert.equal((await (await openClient(t, open)).ask(post('/v1/ingest/guarded', '7'))).status, 200);
  for (const sink of ['collector', 'guarded'])
    await until('the sink distrusts the server', async () => /certificate/.test(await sinkError(sink)));
  assert.deepEqual(collector.requests, []);
  writeTlsFiles(sinkDirectory, { ca: ours.ca });
  assert.deepEqual((await collector.received(2)).toSorted(), ['7', exported]);
});

test('gRPC needs a token to write, and health watchers, which need none, lock no writer out', async (t) => {
  const publish = (token?: string) => grpcClient(t, rpc, { token }).publish('t', ['1']);
  await assert.rejects(publish(), { code: status.UNAUTHENTICATED });
  await assert.rejects(publish('hush-read'), { code: status.PERMISSION_DENIED });

  const session = await rawSession(t, rpc);
  const watch = () => {
    const call = rawCall(session, '/grpc.health.v1.Health/Watch');
    call.stream.end(frame(Buffer.alloc(0)));
    const outcome = Promise.race([
      once(call.stream, 'data').then(() => 'open'),
      call.ended.then(({ code }) => code),
    ]);
    return { ...call, outcome };
  };
  const watchers = Array.from({ length: 12 }, watch);
  assert.deepEqual(await Promise.all(watchers.map(({ outcome }) => outcome)), [
    ...Array(8).fill('open'),
    ...Array(4).fill(status.UNAVAILABLE),
  ]);
  const write = rawCall(session, INGEST.Publish.path, bearer('hush-write'));
  write.stream.end(frame(encodePublish('t', ['1'])));
  assert.equal((await write.ended).code, status.OK);
  watchers[0].stream.destroy();
  await until('a watcher that left has made room', async () => (await watch().outcome) === 'open');
});

test('the reads that are open under a token end when it is rotated or removed, and no others', async (t) => {
  const url = `http://127.0.0.1:${web}`;
  const { stream, ingest } = clientOf(url, bearer('hush-write'));
  await stream('PUT', 'watched');
  const readAs = async (name: string) => {
    const [followers, polls] = [[] as Follower[], [] as Client[]];
    const live = '/v1/stream/watched?offset=now&live';
    for (const padding of [{}, { Pad: 'x'.repeat(9000) }]) {
      const headers = { ...bearer(`hush-${name}`), ...padding };
      for (const path of ['/v1/tail/watched', `${live}=sse`])
        followers.push(await follow(t, url + path, { headers }));
      polls.push((await openClient(t, web)).send(head(`GET ${live}=long-poll`, headers)));
    }
    for (const { response } of followers) assert.ok(response.statusCode === 200 && response.headers.date);
    return { followers, polls };
  };
  const subscribers = (count: number) =>
    until(`${count} subscribers wait`, async () => (await weir.status()).subscribers === count);
  await subscribers(0);
  const [rotated, removed, untouched, moved] = await Promise.all(
    ['rotated', 'removed', 'read', 'current'].map(readAs),
  );
  await subscribers(24);

  secretFile('previous', 'hush-current');
  secretFile('current', 'hush-newer');
  secretFile('rotated', 'hush-other');
  rmSync(join(directory, 'removed'));
  await subscribers(12);
  await ingest('watched', 'news');
  await stream('POST', 'watched', 'news');
  for (const { followers, polls } of [untouched, moved]) {
    await until('the news has come', () => followers.every(({ text }) => text.includes('news')));
    for (const poll of polls) assert.equal((await poll.answer()).body, 'news');
  }
  for (const { followers, polls } of [rotated, removed]) {
    await until('the reads have ended', () => followers.every(({ ended }) => ended));
    assert.ok(followers.every(({ text }) => !text.includes('news')));
    for (const poll of polls) assert.equal((await poll.answer()).status, 401);
  }
  assert.equal((await clientOf(url, bearer('hush-removed')).stream('HEAD', 'watched')).status, 401);
});

test('a new value of a token applies to a connection that is open', async (t) => {
  const client = await openClient(t, web);
  const statusFor = async (token: string) => (await client.ask(post(INGEST_PATH, '1', bearer(token)))).status;
  assert.equal(await statusFor('hush-write'), 200);
  secretFile('shop', 'hush-next');
  await until('the new value is in force', async () => (await statusFor('hush-next')) === 200);
  assert.equal(await statusFor('hush-write'), 401);
});

test("a sink's secrets are sent exactly, and a dead letter is shown only for the admin token", async (t) => {
  hook.answer = ({ headers }) => ({
    status: 400,
    body: `${CONTENT} ${JSON.stringify(headers.authorization)}`,
  });
  assert.equal(
    (await (await openClient(t, open)).ask(post('/v1/ingest/orders', `"${CONTENT}"`))).status,
    200,
  );
  const dead = (token: string) => fetch(`${weir.adminUrl}/dead`, { headers: bearer(token) });
  const letters = await until('it is a dead letter', async () => {
    const text = await (await dead(String(readAdminToken(weir.dataDirectory)))).text();
    return text.includes('orders') && text;
  });
  const { authorization, 'x-key': key } = hook.requests[0].headers;
  assert.deepEqual([authorization, key], [`Basic ${btoa('weir:hush-password')}`, SINK_KEY]);
  assert.ok(letters.includes(CONTENT) && !letters.includes(btoa('weir:hush-password')), letters);
  assert.equal((await dead('hush-next')).status, 401);
});

test('more topics than producers are tracked are all taken, and add no metric', async (t) => {
  hook.answer = ({ headers }) => ({ status: 503, body: `${String(headers['x-key'])} hush-password` });
  const client = await openClient(t, open);
  const topics = Array.from({ length: 4200 }, (_, index) => `many.${index}`);
  client.send(Buffer.concat(topics.map((topic) => post(`/v1/ingest/${topic}`, `"${CONTENT}"`))));
  for (const topic of topics) assert.equal((await client.answer()).status, 200, topic);
  await until('the sink reports its error', async () => /\b503\b/.test(await sinkError('hook')));
  assert.doesNotMatch(await weir.metrics(), /many\./);
});

const skip = process.platform !== 'linux' && 'the fast lane and the peak of memory need Linux';

test('connections and unfinished heads are bounded, and writers come back', { skip }, async (t) => {
  const crowd: Client[] = [];
  while (crowd.length <= CONNECTIONS_MAX)
    crowd.push(...(await Promise.all(Array.from({ length: 100 }, () => openClient(t, open)))));
  const refused = () => crowd.filter(({ text }) => text.startsWith('HTTP/1.1 503'));
  const first = await until('the last connections are refused', () => refused().length >= 100 && refused());
  assert.match(first[0].text, /connections/);
  const overTls = connectTls({ port: secure, host: '127.0.0.1', ca: theirs.ca, ...stranger });
  defer(t, () => overTls.destroy());
  assert.equal(await new Client(overTls).send(post(INGEST_PATH, '1')).next(), undefined);

  // 3,072 of them fill 24 MiB.
  const unfinished = `POST ${INGEST_PATH} HTTP/1.1\r\nHost: weir\r\nPad: `.padEnd(8000, 'x');
  for (const client of crowd) if (client.text === '') client.send(unfinished);
  await until('the last heads are refused', () => refused().length >= crowd.length - 3072);
  assert.equal(refused().length, crowd.length - 3072);
  for (const client of crowd) client.socket.destroy();
  await until(
    'a writer is served',
    async () => (await (await openClient(t, open)).ask(post(INGEST_PATH, '1'))).status === 200,
  );
});

test('the admin port closes connections past its limit, and serves again after', async (t) => {
  const crowd: Client[] = [];
  while (crowd.length < 1100)
    crowd.push(...(await Promise.all(Array.from({ length: 100 }, () => openClient(t, weir.adminPort)))));
  await until('the last are closed', () => crowd.filter(({ ended }) => ended).length >= 1100 - 1024);
  assert.equal((await crowd[899].ask(head('GET /healthz'))).status, 200);
  for (const { socket } of crowd) socket.destroy();
  await until('the port serves', () => weir.status());
});

test('after all that, no secret and no record shows in the log or on the admin port', async () => {
  const shown: Record<string, string> = { stderr: weir.stderr, stdout: weir.stdout };
  for (const path of ['/', '/status', '/metrics', '/healthz', '/readyz', '/dead'])
    shown[path] = await (await fetch(`${weir.adminUrl}${path}`)).text();
  const keys = [member, stranger].map(({ key }) => key.split('\n')[2]);
  const hidden = [
    'hush',
    btoa('weir:hush-password'),
    String(readAdminToken(weir.dataDirectory)),
    ...keys,
    CONTENT,
  ];
  for (const [where, text] of Object.entries(shown))
    for (const each of hidden) assert.ok(!text.includes(each), `${where} shows ${each}: ${text}`);
});

test('after all that, the peak of memory is under the limit', { skip }, (t) => {
  const peakMib = weir.peakResidentBytes() / MIB;
  t.diagnostic(`peak: ${Math.round(peakMib)} MiB`);
  assert.ok(peakMib < 256, `${peakMib} MiB`);
});
