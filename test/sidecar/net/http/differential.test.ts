// The fast lane must read every byte stream as node:http does, however it is cut into packets.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { type TestContext, test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ParsedHead, parseHead } from '../../../../sidecar/net/http/fast/parser.ts';
import { Reply } from '../../../../sidecar/net/http/reply.ts';
import type { Route } from '../../../../sidecar/net/http/route.ts';
import { type Random, seeded } from '../../../support/random.ts';
import { LANES, type Rig, startRig } from '../../connectors/http/source-rig.ts';

const SEED = Number(process.env.WEIR_SEED ?? 1);
const ROUNDS = Number(process.env.WEIR_FUZZ_ROUNDS ?? 250);

/** Answers with all that the lane made of the request. */
const echo: Route = {
  path: '/e/',
  methods: ['GET', 'POST', 'PUT', 'DELETE'],
  plan: ({ method, target, headers }) => ({
    producer: method === 'GET' ? undefined : 'echo',
    serve: (exchange, body, start, end) =>
      exchange.reply(
        new Reply(200, {}, JSON.stringify([method, target, headers, body.toString('latin1', start, end)])),
      ),
  }),
};

const request = (headers: string, body = '', line = 'POST /e/a?b=c HTTP/1.1') =>
  `${line}\r\nHost: h\r\n${headers}\r\n${body}`;
const PLAIN = request('Content-Length: 3\r\n', 'abc');
const withHost = (host: string) => `GET /e/ HTTP/1.1\r\nHost: ${host}\r\n\r\n`;
const WELL_FORMED = [
  PLAIN,
  request('content-LENGTH:\t010\r\nX-A:  b \tc \r\nx-a:\r\nConnection: Keep-Alive\r\n', '0123456789'),
  request('', '', 'GET /e/%zz#f HTTP/1.1'),
  request('Content-Length: 2\r\nContent-Type: application/json\r\n', '{}', 'POST /v1/ingest/t HTTP/1.1'),
  request('Content-Length: 1\r\n', 'x', 'GET /e/ HTTP/1.1'),
  request('Content-Length: 1\r\nConnection: close\r\n', 'x'),
];
const CHUNKED = request('Transfer-Encoding: chunked\r\n', '3\r\nabc\r\n0\r\n\r\n');
const chunked = (body: string) => request('Transfer-Encoding: chunked\r\n', body);
const CHUNKINGS = [
  CHUNKED,
  chunked('0\r\n\r\n'),
  chunked('00A\r\n0\r\n\r\nabcde\r\n1\r\n\n\r\n000\r\n\r\n'),
  chunked('3;x=y\r\nabc\r\n0\r\nTrailer: z\r\n\r\n'),
];
const AMBIGUOUS = [
  request('Content-Length: 3\r\nContent-Length: 3\r\n', 'abc'),
  request('Content-Length: 0\r\nContent-Length: 3\r\n', 'abc'),
  request('Content-Length: 3\r\nTransfer-Encoding: chunked\r\n', '0\r\n\r\n'),
  ...['gzip', 'chunked, gzip', 'chunked, chunked'].map((codings) =>
    request(`Transfer-Encoding: ${codings}\r\n`, '0\r\n\r\n'),
  ),
  ...['a b', 'a/b', 'user@a', 'a?b', 'a#b', 'a\\b', '"a"', '\xe9'].map(withHost),
  request('Transfer-Encoding: chunked\r\n', '0\r\n\r\n', 'POST /e/ HTTP/1.0'),
  ...['+3', '-3', '3, 3', '0x3', '3.0', '3 3', '', '9'.repeat(30)].map((length) =>
    request(`Content-Length: ${length}\r\n`, 'abc'),
  ),
  request('Content-Length : 3\r\n', 'abc'),
  request('X: y\r\n Content-Length: 3\r\n', 'abc'),
  request('X: y\nContent-Length: 3\r\n', 'abc'),
  request('X: y\rContent-Length: 3\r\n', 'abc'),
  request('X: \0\r\n'),
  request(': empty\r\n'),
  request('Host: other\r\n'),
  'POST /e/ HTTP/1.1\r\n\r\n',
  request('', '', 'POST /e/a b HTTP/1.1'),
];
const SPLICES = [
  '\r',
  '\n',
  '\r\n',
  ' ',
  '\t',
  ':',
  '\0',
  '\x7f',
  '\xe9',
  '0',
  '9',
  ',',
  '#',
  '%',
  'Content-Length: 1\r\n',
  'Connection: close\r\n',
  'Transfer-Encoding: chunked\r\n',
];

function mutate(random: Random, text: string) {
  const at = random.below(text.length + 1);
  const splice = random.chance(0.7) ? random.pick(SPLICES) : String.fromCharCode(random.below(256));
  return text.slice(0, at) + (random.chance(0.8) ? splice : '') + text.slice(at + random.below(3));
}

async function outcome(rig: Rig, pieces: string[]) {
  rig.intake.records = [];
  const client = await rig.connect();
  const closed = once(client.socket, 'close');
  for (const piece of pieces) {
    client.send(piece);
    // The server shares this thread, so it reads each piece before the next is sent.
    for (let turn = 0; turn < 2; turn++) await nextTurn();
  }
  client.socket.end();
  const answers = (await client.rest()).map(({ status, body }) => (status === 200 ? body : status));
  await closed;
  return { answers, stored: rig.intake.values };
}

async function startAll(t: TestContext) {
  const rigs: Rig[] = [];
  for (const lane of LANES) rigs.push(await startRig(t, lane, { routes: [echo] }));
  return rigs;
}

test('pipelined requests cut at every byte are read as node:http reads them whole', async (t) => {
  const [fast, ordinary, secure] = await startAll(t);
  const text = PLAIN + WELL_FORMED.slice(0, 5).join('') + CHUNKED + WELL_FORMED[5];
  const expected = await outcome(ordinary, [text]);
  assert.deepEqual(
    expected.answers.map((answer) => typeof answer),
    Array(8).fill('string'),
  );
  for (let at = 1; at < text.length; at++) {
    assert.deepEqual(await outcome(fast, [text.slice(0, at), text.slice(at)]), expected, `cut at ${at}`);
  }
  for (const rig of [fast, ordinary, secure]) assert.deepEqual(await outcome(rig, text.split('')), expected);
});

test('a chunked body gives the same, wherever it is cut short and however large it is', async (t) => {
  const [fast, ordinary, secure] = await startAll(t);
  const body = '2\r\nab\r\n0\r\n\r\n';
  const texts = [
    ...Array.from(body, (_, at) => chunked(body.slice(0, at))),
    ...[127, 128, 9000].map((count) => chunked(`${'1\r\nx\r\n'.repeat(count)}0\r\n\r\n`) + PLAIN),
    chunked(`9000\r\n${'x'.repeat(0x9000)}\r\n0\r\n\r\n`) + PLAIN,
  ];
  for (const text of texts) {
    const expected = await outcome(ordinary, [text]);
    for (const rig of [fast, secure])
      assert.deepEqual(await outcome(rig, [text]), expected, text.slice(50, 90));
  }
});

test('well-formed requests stay on the fast lane', () => {
  for (const text of WELL_FORMED)
    assert.ok(parseHead(Buffer.from(text), 0, text.length) instanceof ParsedHead, text);
});

test('an ambiguous request is refused, and nothing after it is served', async (t) => {
  for (const rig of await startAll(t)) {
    for (const text of AMBIGUOUS) {
      assert.equal(parseHead(Buffer.from(text), 0, text.length), 'foreign', text);
      const { answers } = await outcome(rig, [PLAIN + text + PLAIN]);
      assert.deepEqual(answers.slice(1), [400], text);
    }
  }
});

test('any Host that clients send is served, and an unknown transfer coding gets 501', async (t) => {
  const hosts = [
    '',
    'my_app.Test.:80',
    '127.0.0.1:',
    '[::1]:4437',
    '::1:4437',
    '[fe80::1%25eth0]',
    '%2Frun%2Fa',
  ];
  const coded = request('Transfer-Encoding: gzip, chunked\r\n', '0\r\n\r\n');
  for (const rig of await startAll(t)) {
    const { answers } = await outcome(rig, [hosts.map(withHost).join('') + coded + PLAIN]);
    assert.deepEqual(
      answers.map((answer) => (typeof answer === 'string' ? 200 : answer)),
      [...hosts.map(() => 200), 501],
    );
  }
});

test(`damaged requests get the same answers on every lane (seed ${SEED})`, async (t) => {
  const [fast, ordinary, secure] = await startAll(t);
  const random = seeded(SEED);
  for (let round = 0; round < ROUNDS; round++) {
    const original = random.pick(random.chance(0.5) ? WELL_FORMED : CHUNKINGS);
    let damaged = mutate(random, original);
    while (random.chance(0.3)) damaged = mutate(random, damaged);
    const text = (random.chance(0.5) ? original : '') + damaged + PLAIN;
    const at = random.below(text.length);
    const pieces = [text.slice(0, at), text.slice(at)];
    const expected = await outcome(ordinary, pieces);
    for (const rig of [fast, secure])
      assert.deepEqual(await outcome(rig, pieces), expected, JSON.stringify(pieces));
  }
});
