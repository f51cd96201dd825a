import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { connect } from 'node:net';
import { test } from 'node:test';
import { startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import { defer, freePort, startWeir } from '../../../support/weir.ts';

function udpSender(scope, port) {
  const socket = createSocket('udp4');
  defer(scope, () => socket.close());
  return (text) => new Promise((resolve) => socket.send(text, port, '127.0.0.1', resolve));
}

test('TCP and UDP share a port number, and GELF frames end at a zero byte', async (t) => {
  const [port, gelfPort, receiver] = [await freePort(), await freePort(), await startReceiver(t)];
  await startWeir(t, {
    sources: [
      { name: 'stream', syslog: { port } },
      { name: 'datagrams', syslog: { port, protocol: 'udp' } },
      { name: 'gelf', tcp: { port: gelfPort, framing: 'nul' } },
    ],
    sinks: [{ name: 'out', http: { url: receiver.url, concurrency: 1 } }],
  });
  connect(port, '127.0.0.1').end('25 <11>1 - web api - - - a\nbno priority');
  await receiver.received(2);
  await udpSender(t, port)('<14>two\nlines\n');
  await receiver.received(3);
  connect(gelfPort, '127.0.0.1').end('{"short_message":\n"a"}\0{"short_message":"b"}\0');
  const peer = '127.0.0.1';
  assert.deepEqual(
    (await receiver.received(5)).map((record) => JSON.parse(record)),
    [
      { message: 'a\nb', hostname: 'web', appName: 'api', facility: 'user', severity: 'err', peer },
      { message: 'no priority', peer },
      { message: 'two\nlines', facility: 'user', severity: 'info', peer },
      { short_message: 'a' },
      { short_message: 'b' },
    ],
  );
});

test('datagrams that a full log cannot take are counted, and the status says why', async (t) => {
  const port = await freePort();
  const weir = await startWeir(t, {
    sources: [{ name: 'hosts', syslog: { port, protocol: 'udp' } }],
    sinks: [{ name: 'down', http: { url: `http://127.0.0.1:${await freePort()}` } }],
    log: { size: '1Mi' },
  });
  const send = udpSender(t, port);
  const source = await until('a message is dropped', async () => {
    for (let count = 0; count < 4; count++) await send(`<14>${'x'.repeat(30_000)}`);
    return (await weir.status()).sources.find(({ refusals }) => refusals.dropped > 0);
  });
  assert.match(source.error ?? '', /dropping syslog messages, since UDP cannot be slowed/);
  assert.ok(source.acceptedRecords > 0);
});
