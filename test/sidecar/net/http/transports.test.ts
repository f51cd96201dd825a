// The client's own pool must send, and read, what node:http does.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { directTransport, generalTransport } from '../../../../sidecar/net/http/transports.ts';
import { seeded } from '../../../support/random.ts';
import { startReceiver } from '../../../support/receiver.ts';
import { defer, freePort } from '../../../support/weir.ts';

function both(t, url) {
  const transports = [directTransport(url, undefined), generalTransport(undefined, undefined)];
  defer(t, () => transports.forEach((transport) => transport.destroy()));
  return transports;
}

async function send(transport, url, headers = {}, body = Buffer.from('x')) {
  const { promise, resolve } = Promise.withResolvers<Record<string, never>>();
  transport.send({ method: 'POST', url, headers, body, replyBytesMax: 40 }, resolve);
  const reply = await promise;
  return reply instanceof Error
    ? 'failed'
    : [reply.status, { ...(reply.headers as object) }, String(reply.body), reply.truncated];
}

test('requests arrive alike, on a connection that is kept, and neither sends a line break in a header', async (t) => {
  const receiver = await startReceiver(t);
  const url = new URL(`${receiver.url}/é x?a=b c`);
  const headers = { 'x-one': 'caf\xe9', 'x-many': ['a', 'b'], cookie: ['a=1', 'b=2'], 'x-empty': '' };
  for (const bytes of [0, 100, 32_600, 32_768, 3_000_000]) {
    for (const transport of both(t, url)) {
      for (let turn = 0; turn < 2; turn++)
        await send(transport, url, headers, Buffer.alloc(bytes, `${turn}`));
      await assert.rejects(send(transport, url, { 'x-bad': 'a\r\nb: c' }), TypeError);
    }
    const seen = receiver.requests.splice(0).map(({ path, headers, body }) => ({ path, headers, body }));
    assert.deepEqual(seen.slice(0, 2), seen.slice(2));
  }
});

const CHUNKED = 'HTTP/1.1 400 Bad\r\nTransfer-Encoding: chunked\r\n\r\n';
const REPLIES = [
  'HTTP/1.1 204 No Content\r\n\r\n',
  'HTTP/1.1 200\r\ncontent-LENGTH:  2 \r\nX: a\r\nx: b\r\n\r\nok',
  'HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Hints\r\nLink: a\r\n\r\nHTTP/1.1 503 Busy\r\nRetry-After: 1\r\nRetry-After: 2\r\nContent-Length: 0\r\n\r\n',
  `${CHUNKED}3;a=b\r\nabc\r\nA\r\n0123456789\r\n0\r\nT: u\r\n\r\n`,
  `${CHUNKED}32\r\n${'y'.repeat(50)}\r\n0\r\n\r\n`,
  'HTTP/1.0 200 OK\r\n\r\nuntil the end',
  `HTTP/1.1 200 OK\r\nX: ${'x'.repeat(3000)}\r\nContent-Length: 1\r\nConnection: close\r\n\r\na`,
  `HTTP/1.1 200 OK\r\nX: ${'x'.repeat(20_000)}\r\n\r\n`,
  'HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab',
  'HTTP/1.1 200 OK\r\nContent-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n',
  'HTTP/1.1 200 OK\r\nBad Name: 1\r\n\r\n',
  `${CHUNKED}1\r\nab\r\n0\r\n\r\n`,
  '220 mail.test ready\r\n',
];

test('replies are read alike, whole or cut short, however they are split', async (t) => {
  const port = await freePort();
  let pieces: string[] = [];
  const server = createServer({ noDelay: true }, (socket) => {
    const answer = async () => {
      for (const piece of pieces) {
        socket.write(piece, 'latin1');
        for (let turn = 0; turn < 2; turn++) await nextTurn();
      }
      socket.end();
    };
    socket.on('error', () => {}).once('data', () => void answer());
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  defer(t, () => void server.close());
  const url = new URL(`http://127.0.0.1:${port}`);
  const random = seeded(9112);
  for (let round = 0; round < 400; round++) {
    const whole = REPLIES[round % REPLIES.length];
    const text = random.chance(0.3) ? whole.slice(0, random.below(whole.length)) : whole;
    const at = random.below(text.length + 1);
    pieces = [text.slice(0, at), text.slice(at)];
    const [direct, general] = both(t, url);
    assert.deepEqual(await send(direct, url), await send(general, url), JSON.stringify(pieces).slice(0, 300));
  }
});
