import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { test } from 'node:test';
import { connect as connectTls } from 'node:tls';
import { readAdminToken } from '../../../../sidecar/admin/token.ts';
import { createAuthority, writeTlsFiles } from '../../../support/certificates.ts';
import {
  deadLettersTo,
  envelopes,
  exampleSpec,
  numbered,
  receivedAll,
  sinkTo,
  untilBraked,
  untilSource,
} from '../../../support/connectors.ts';
import { seeded } from '../../../support/random.ts';
import { startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import { defer, freePort, type Scope, scratchDirectory, startWeir } from '../../../support/weir.ts';

function frame(value: string | Buffer) {
  const bytes = Buffer.concat([Buffer.alloc(4), Buffer.from(value)]);
  bytes.writeUInt32BE(bytes.length - 4);
  return bytes;
}

function watch(scope: Scope, socket: Socket) {
  const closed = new Promise((resolve) => socket.on('close', resolve));
  const client = { socket, closed, answers: '' };
  socket
    .setNoDelay()
    .on('error', () => {})
    .on('data', (bytes) => (client.answers += bytes.toString('hex')));
  defer(scope, () => socket.destroy());
  return client;
}

const open = (scope: Scope, port: number) => watch(scope, connect(port, '127.0.0.1'));

test('the TCP source', async (t) => {
  const [receiver, dead] = [await startReceiver(t), await startReceiver(t)];
  const ports: number[] = [];
  while (ports.length < 5) ports.push(await freePort());
  const [lines, length, waiting, strict, secure] = ports;
  const [authority, directory] = [await createAuthority(), scratchDirectory(t)];
  const tls = writeTlsFiles(directory, { ...(await authority.issue()), clientCa: authority.ca });
  const weir = await startWeir(
    t,
    {
      sources: [
        ...exampleSpec('tcp.yaml', { 5170: `${lines}` }).sources,
        { name: 'length', tcp: { port: length, framing: 'length' } },
        { name: 'waiting', ack: 'delivered', tcp: { port: waiting, framing: 'length' } },
        { name: 'strict', tcp: { port: strict, contentType: 'application/json', idleTimeout: '1s' } },
        { name: 'secure', tcp: { port: secure, framing: 'length', tls } },
      ],
      sinks: [sinkTo(receiver, { envelope: true }), deadLettersTo(dead)],
      limits: { recordBytes: '200Ki', connections: 8 },
    },
    { args: ['--memory-limit', '256Mi'] },
  );
  const take = async (count: number) => {
    await receiver.received(count);
    const taken = envelopes(receiver);
    receiver.records.length = 0;
    return taken;
  };
  const values = async (count: number) => (await take(count)).map(({ value }) => value);
  const connections = async () =>
    (await weir.status()).sources.reduce((sum, each) => sum + each.connections, 0);
  // What a case leaves open counts against the limit until Weir has seen it close.
  t.beforeEach(() => until('none is open', async () => (await connections()) === 0));

  await t.test('makes a record of each line, whatever its end and its bytes', async (t) => {
    open(t, lines).socket.end(Buffer.from('text\r\n\n{"a":1}\n{"cut\n\xff\x00\nlast', 'latin1'));
    assert.deepEqual(
      (await take(5)).map(({ topic, contentType, value }) => [topic, contentType, value]),
      [
        ['syslog', 'text/plain', 'text'],
        ['syslog', 'application/json', { a: 1 }],
        ['syslog', 'text/plain', '{"cut'],
        ['syslog', 'application/octet-stream', { base64: '/wA=' }],
        ['syslog', 'text/plain', 'last'],
      ],
    );
  });

  await t.test('keeps frames whole and in order, however they are cut, and answers each', async (t) => {
    const random = seeded(7);
    const sizes = [
      1,
      200 * 1024,
      ...Array.from({ length: 200 }, () => 1 + random.below(random.pick([9, 999, 99_999]))),
    ];
    const sent = sizes.map((size, index) => `r${index}`.padEnd(size, 'x'));
    for (const [port, bytes] of [
      [lines, Buffer.from(`${sent.join('\r\n')}\r\n`)],
      [length, Buffer.concat(sent.map(frame))],
    ] as const) {
      const client = open(t, port);
      for (let at = 0; at < bytes.length; ) {
        const piece = bytes.subarray(at, (at += 1 + random.below(random.pick([3, 100, 100_000]))));
        await new Promise((resolve) => client.socket.write(piece, resolve));
      }
      client.socket.end();
      await client.closed;
      assert.equal(client.answers, port === length ? '01'.repeat(sent.length) : '');
      assert.deepEqual(await values(sent.length), sent);
    }
  });

  await t.test('with ack: delivered, answers only once the sink has the record', async (t) => {
    const gate = Promise.withResolvers<number>();
    const requests = receiver.requests.length;
    receiver.answer = () => gate.promise;
    const client = open(t, waiting);
    client.socket.write(Buffer.concat([frame('a'), frame('')]));
    await until('the sink is asked', () => receiver.requests.length > requests);
    await weir.status();
    assert.equal(client.answers, '');
    gate.resolve(200);
    await until('both are answered', () => client.answers === '0101');
    assert.deepEqual(await values(2), ['a', '']);
  });

  await t.test('ends the connection of an oversize frame, and no other', async (t) => {
    const [bystander, byLength, byLine] = [open(t, length), open(t, length), open(t, lines)];
    byLength.socket.write(Buffer.concat([frame('before'), Buffer.from('ffffffff', 'hex')]));
    await byLength.closed;
    assert.equal(byLength.answers, '01');
    byLine.socket.write(`line before\n${'x'.repeat(200 * 1024 + 1)}\nline after\n`);
    await byLine.closed;
    bystander.socket.write(frame('bystander'));
    assert.deepEqual(await values(3), ['before', 'line before', 'bystander']);
    await until('both are logged', () => weir.stderr.match(/larger than limits.recordBytes/g)?.length === 2);
  });

  await t.test('drops a frame that is cut off', async (t) => {
    const client = open(t, length);
    client.socket.end(Buffer.concat([frame('whole'), frame('cut off').subarray(0, 7)]));
    await client.closed;
    assert.deepEqual([client.answers, await values(1)], ['01', ['whole']]);
  });

  await t.test('makes a dead letter of what is not of the declared type, and closes when idle', async (t) => {
    const client = open(t, strict);
    client.socket.write('{"a":\n12\n');
    await client.closed;
    assert.deepEqual(await values(1), [12]);
    await dead.received(1);
    assert.equal(envelopes(dead)[0].headers['weir-dead-reason'], 'the record is not valid JSON');
  });

  await t.test('needs a client certificate, and serves a new certificate in place', async (t) => {
    const identity = await authority.issue(['client']);
    const dial = (options: object) =>
      watch(t, connectTls({ port: secure, host: '127.0.0.1', ca: authority.ca, ...options }));
    for (const stranger of [{}, await (await createAuthority('Other')).issue()]) {
      const refused = dial(stranger);
      refused.socket.write(frame('stranger'));
      await refused.closed;
      assert.equal(refused.answers, '');
    }
    writeTlsFiles(directory, await authority.issue(['renewed']));
    await until('the new certificate is served', async () => {
      const client = dial({ ...identity, servername: 'renewed' });
      client.socket.end(frame('member'));
      await client.closed;
      return client.answers === '01';
    });
    assert.deepEqual(await values(1), ['member']);
  });

  await t.test('refuses connections past the limit, and has returned every permit', async (t) => {
    const clients = Array.from({ length: 8 }, () => open(t, length));
    await until('all are open', async () => (await connections()) === 8);
    await open(t, length).closed;
    for (const { socket } of clients) socket.write(frame('in'));
    assert.equal((await values(8)).length, 8);
  });

  await t.test('in a drain that keeps loopback goes on, and at the stop takes the last lines', async (t) => {
    const headers = { authorization: `Bearer ${readAdminToken(weir.dataDirectory)}` };
    const client = watch(t, connect({ port: lines, host: '127.0.0.1', allowHalfOpen: true }));
    assert.ok((await fetch(`${weir.adminUrl}/drain?keepLocal=true`, { method: 'POST', headers })).ok);
    client.socket.write('during the drain\n');
    assert.deepEqual(await values(1), ['during the drain']);
    client.socket.write('last words\n');
    assert.equal(await weir.stop(), 0);
    assert.deepEqual(await values(1), ['last words']);
  });
});

test('the TCP source closes its window while the log is full, and loses nothing', async (t) => {
  const [receiver, port] = [await startReceiver(t), await freePort()];
  receiver.answer = () => 503;
  const spec = { sources: [{ name: 'lines', tcp: { port } }], sinks: [sinkTo(receiver)] };
  const weir = await startWeir(
    t,
    { ...spec, log: { size: '8Mi', termLength: '1Mi' } },
    { args: ['--memory-limit', '256Mi'] },
  );
  const records = numbered(3000, 0, 10_000);
  const { socket } = open(t, port);
  socket.end(records.join('\n'));
  await untilBraked(weir);
  assert.ok(socket.writableLength > 0 && (await weir.status()).sources[0].acceptedRecords < 1000);
  receiver.answer = () => 200;
  await receivedAll(receiver, records);
});

test('the TCP source bounds unfinished frames, and closes senders that keep others waiting', async (t) => {
  const port = await freePort();
  const spec = {
    sources: [{ name: 'length', tcp: { port, framing: 'length' } }],
    log: { termLength: '1Mi' },
    limits: { recordBytes: '16Mi' },
  };
  const weir = await startWeir(t, spec, { args: ['--memory-limit', '256Mi'] });
  const large = frame(Buffer.alloc(3 * 2 ** 20));
  // There are two slots for frames of this limit.
  const stalled = [open(t, port), open(t, port)];
  for (const { socket } of stalled)
    await new Promise((resolve) => socket.write(large.subarray(0, -1), resolve));
  const small = open(t, port);
  small.socket.write(frame('small'));
  await once(small.socket, 'data');
  const clients = Array.from({ length: 40 }, () => open(t, port));
  for (const { socket } of clients) socket.write(large);
  await Promise.race(stalled.map(({ closed }) => closed));
  await untilSource(weir, 'the others are served', () => clients.every(({ answers }) => answers === '01'));
  assert.match(weir.stderr, /too slow to finish a frame/);
  assert.ok(weir.peakResidentBytes() < 256 * 2 ** 20);
});
