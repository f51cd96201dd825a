// Each rule of delivery, with the real sender and http sink against a real server.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Label } from '../../../../sidecar/record/entry.ts';
import { retryAfterMs } from '../../../../sidecar/net/http/client.ts';
import { createAuthority, writeTlsFiles } from '../../../support/certificates.ts';
import { fromProtobuf, LOGS, logBodies, logsExport, toProtobuf } from '../../../support/otlp.ts';
import { seeded } from '../../../support/random.ts';
import { type Answer, startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import { freePort, type Scope, scratchDirectory } from '../../../support/weir.ts';
import { numbered, openSink, Rig, recordOf } from '../../delivery/rig.ts';

const NEVER = new AbortController().signal;

async function setUp(scope: Scope, http: object = {}, directory?: string) {
  const receiver = await startReceiver(scope);
  const sink = await openSink(scope, { http: { url: receiver.url, ...http } }, directory);
  return { receiver, sink, rig: new Rig(scope).start(sink) };
}

describe('formats', { concurrency: true }, () => {
  test('ndjson is a line a record, and json an array, with every digit kept', async (t) => {
    const values = ['{"id":12345678901234567890}', '{\n  "a": [1.0,\r\n\t2]\n}\n'];
    const expected = {
      ndjson: ['application/x-ndjson', '{"id":12345678901234567890}\n{"a": [1.0,2]}\n'],
      json: ['application/json', '[{"id":12345678901234567890},{"a": [1.0,2]}]'],
    };
    for (const [format, request] of Object.entries(expected)) {
      const { receiver, rig } = await setUp(t, { format });
      rig.append(values);
      await rig.drained();
      const requests = receiver.requests.map(({ headers, body }) => [headers['content-type'], String(body)]);
      assert.deepEqual(requests, [request]);
    }
  });

  test('single keeps bytes, type, key and headers, and none can break out of its line', async (t) => {
    const { receiver, rig } = await setUp(t, {
      format: 'single',
      headers: [{ name: 'X-Own', value: 'ours' }],
    });
    const value = Buffer.from([0, 0xff, 10, 13]);
    const headers = Object.entries({
      'X-Signature': 'sha256=abc',
      'x-signature': 'again',
      'x-two-lines': 'a\r\nX-Extra: 1\0',
      'not a name\r\nX-Extra': '1',
      'Content-Length': '1',
      'Transfer-Encoding': 'chunked',
      Host: 'elsewhere',
      'X-Own': 'theirs',
    }).map(([name, text]) => [name, Buffer.from(text)] as const);
    rig.append([value], {
      key: Buffer.from('k\r\nX-Extra: 2'),
      headers,
      contentType: 'image/png\nX-Extra: 3',
    });
    await rig.drained();
    const { 'idempotency-key': _, ...got } = receiver.requests[0].headers;
    assert.deepEqual(receiver.requests[0].body, value);
    assert.deepEqual(got, {
      'user-agent': 'weir',
      'x-signature': 'sha256=abc, again',
      'x-two-lines': 'a%0D%0AX-Extra: 1%00',
      'x-own': 'ours',
      'content-type': 'image/png%0AX-Extra: 3',
      'weir-topic': 'events',
      'weir-key': 'k%0D%0AX-Extra: 2',
      'content-length': '4',
      host: `127.0.0.1:${receiver.port}`,
      connection: 'keep-alive',
    });
  });

  test('single forwards a repeated header named __proto__ as any other', async (t) => {
    const { receiver, rig } = await setUp(t, { format: 'single' });
    const names = ['__proto__', '__proto__', 'constructor'];
    rig.append(['x'], { headers: names.map((name) => [name, Buffer.from('a')] as const) });
    await rig.drained();
    const { rawHeaders } = receiver.requests[0];
    assert.deepEqual(
      rawHeaders.filter((_, index) => rawHeaders[index + 1] === 'a'),
      names,
    );
  });

  test('single tells a tombstone from an empty value', async (t) => {
    const { receiver, rig } = await setUp(t, { format: 'single', concurrency: 1 });
    rig.append(['', null]);
    await rig.drained();
    const got = receiver.requests.map(({ headers, body }) => [body.length, headers['weir-tombstone']]);
    assert.deepEqual(got, [
      [0, undefined],
      [0, 'true'],
    ]);
  });

  test('an Idempotency-Key differs between equal records, and is the same on a retry and a restart', async (t) => {
    const { receiver, rig, sink } = await setUp(t, { format: 'single' });
    receiver.answer = () => 503;
    rig.append(['{}', '{}']);
    rig.append(['{}']);
    await until('there were retries', () => receiver.requests.length >= 6);
    rig.sender.abort();
    receiver.answer = () => 200;
    await rig.start(sink).drained();
    assert.equal(new Set(receiver.requests.map(({ headers }) => headers['idempotency-key'])).size, 3);
  });

  test('each export of a batch has its own OTLP/JSON form, in an envelope too', async (t) => {
    const label = new Label({ name: 'otlp.logs', contentType: 'application/x-protobuf' });
    const bodies = [['a'.repeat(100_000)], ['b', 'c']];
    for (const format of ['ndjson', 'json', 'single']) {
      const { receiver, rig } = await setUp(t, { format, envelope: true, concurrency: 1 });
      rig.append(
        bodies.map((some) => toProtobuf(LOGS, logsExport(some))),
        undefined,
        label,
      );
      await rig.drained();
      assert.deepEqual(
        receiver.records.map((text) => logBodies(JSON.parse(text).value)),
        bodies,
      );
    }
  });

  test('batchRecords and batchBytes bound a request', async (t) => {
    const { receiver, rig } = await setUp(t, { batchRecords: 10, batchBytes: 200, concurrency: 1 });
    rig.append([...numbered(20), ...['a', 'b', 'c'].map((letter) => letter.repeat(99)), 'd'.repeat(500)]);
    await rig.drained();
    assert.deepEqual(
      receiver.requests.map(({ records }) => records.length),
      [10, 10, 2, 1, 1],
    );
  });
});

describe('rejections', { concurrency: true }, () => {
  for (const status of [400, 413, 422]) {
    test(`one record in a hundred that gets ${status} gives 99 delivered and one dead letter`, async (t) => {
      const { receiver, rig } = await setUp(t);
      receiver.answer = ({ records }) => (records.includes('{"n":41}') ? { status, body: 'n is 41' } : 200);
      rig.append(numbered(100));
      await rig.drained();
      assert.deepEqual(receiver.records, numbered(100).toSpliced(41, 1));
      assert.deepEqual(rig.deadLetters, [
        { value: '{"n":41}', reason: `${receiver.url} answered ${status}: n is 41` },
      ]);
      assert.ok(receiver.requests.length <= 15);
      const { deliveredRecords, deadLetters, lastError } = rig.sender.health();
      assert.deepEqual([deliveredRecords, deadLetters], [99, 1]);
      assert.equal(lastError?.message, `${receiver.url} answered ${status}`, 'a reply may quote a record');

      rig.append(numbered(100, 100));
      await rig.drained();
      assert.equal(receiver.requests.at(-1)?.records.length, 100, 'one record sets no size cap');
    });
  }

  for (const format of ['ndjson', 'json', 'single']) {
    test(`${format}: an OTLP export is divided until its bad item stands alone`, async (t) => {
      const { receiver, rig } = await setUp(t, { format });
      receiver.answer = ({ body }) => (body.includes('poison') ? 400 : 200);
      const label = new Label({ name: 'otlp.logs', contentType: 'application/x-protobuf' });
      rig.append(
        [toProtobuf(LOGS, logsExport(['same', 'same', 'poison', 'same', 'last']))],
        undefined,
        label,
      );
      await rig.drained();
      const taken = receiver.requests.filter(({ status }) => status === 200);
      const exports =
        format === 'single'
          ? taken.map(({ body }) => fromProtobuf(LOGS, body))
          : receiver.records.map((text) => JSON.parse(text));
      assert.deepEqual(exports.flatMap(logBodies), ['same', 'same', 'same', 'last']);
      assert.deepEqual(
        rig.deadLetters.map(({ value }) => value?.match(/same|poison|last/g)),
        [['poison']],
      );
      const keys = new Set(receiver.requests.map(({ headers }) => headers['idempotency-key']));
      assert.equal(keys.size, format === 'single' ? receiver.requests.length : 1);
    });
  }

  test('a size cap is remembered', async (t) => {
    const { receiver, rig } = await setUp(t);
    receiver.answer = ({ body }) => (body.length > 1000 ? 413 : 200);
    const refusals = () => receiver.requests.filter(({ status }) => status === 413).length;
    rig.append(numbered(1000));
    await rig.drained();
    const learning = refusals();
    assert.ok(learning > 0 && learning < 8, `${learning} refusals`);
    rig.append(numbered(1000, 1000));
    await rig.drained();
    assert.deepEqual([refusals(), receiver.records.length, rig.deadLetters], [learning, 2000, []]);
  });

  test('a sink that rejects everything is suspect and slowed, and gets the rest once it is mended', async (t) => {
    const { receiver, rig } = await setUp(t, { batchRecords: 500 });
    receiver.answer = () => 400;
    rig.append(numbered(3000));
    await until('it is suspect', () => rig.sender.health().state === 'suspect');
    const suspectAtMs = Date.now();
    const probes = () => receiver.requests.filter(({ atMs }) => atMs > suspectAtMs + 500);
    await until('it goes on', () => probes().length >= 2);
    assert.match(rig.sender.health().lastError?.message ?? '', /probably set up wrongly.*answered 400/);
    receiver.answer = () => 200;
    await rig.drained();
    assert.ok(rig.deadLetters.length < 80, `${rig.deadLetters.length} dead letters`);
    assert.equal(receiver.records.length + rig.deadLetters.length, 3000);
    assert.equal(rig.sender.health().state, 'ok');
  });
});

describe("the sink's trouble", { concurrency: true }, () => {
  const tracker: Answer[] = [401, 403, 404, 405, 408, 409, 429, 500, 502, 503, 504, 302, 'reset', 'hang'];
  for (const trouble of tracker) {
    test(`${JSON.stringify(trouble)} holds the batch and retries`, async (t) => {
      const { receiver, rig } = await setUp(t, trouble === 'hang' ? { timeout: '1s' } : {});
      receiver.answer = () => trouble;
      rig.append(numbered(10));
      await until('it has failed twice', () => rig.sender.health().retries >= 2);
      const { state, deliveredRecords, lastError } = rig.sender.health();
      assert.deepEqual([rig.position, deliveredRecords, state === 'ok'], [0, 0, false]);
      assert.ok(lastError?.message.startsWith(receiver.url));
      receiver.answer = () => 200;
      await rig.drained();
      assert.deepEqual([[...new Set(receiver.records)].sort(), rig.deadLetters], [numbered(10), []]);
    });
  }

  test('a refused connection is named, without the password or the query', async (t) => {
    const port = await freePort();
    const sink = await openSink(t, { http: { url: `http://me:p%40ss@127.0.0.1:${port}/in?token=hidden` } });
    const rig = new Rig(t).start(sink);
    rig.append(numbered(1));
    const { message } = await until('it fails', () => rig.sender.health().lastError);
    assert.equal(message, `http://127.0.0.1:${port}/in: connect ECONNREFUSED 127.0.0.1:${port}`);
    assert.equal(rig.sender.health().state, 'down');
    const receiver = await startReceiver(t, { port });
    await rig.drained();
    const [{ path, headers }] = receiver.requests;
    assert.deepEqual([path, headers.authorization], ['/in?token=hidden', `Basic ${btoa('me:p@ss')}`]);
  });

  for (const form of ['seconds', 'a date']) {
    test(`Retry-After in ${form} holds back the whole sink`, async (t) => {
      const { receiver, rig } = await setUp(t);
      let notBeforeMs = 0;
      receiver.answer = () => {
        if (notBeforeMs) return 200;
        const date = new Date(Date.now() + 2500).toUTCString();
        notBeforeMs = form === 'seconds' ? Date.now() + 2000 : Date.parse(date);
        return { status: 429, headers: { 'retry-after': form === 'seconds' ? '2' : date } };
      };
      rig.append(numbered(1));
      await until('it is told to wait', () => rig.sender.health().retries);
      rig.append(numbered(1, 1));
      await rig.drained();
      for (const { atMs } of receiver.requests.slice(1)) assert.ok(atMs >= notBeforeMs - 20);
    });
  }

  test('Retry-After is read in the older date forms, capped at an hour, and ignored when senseless', () => {
    const nowMs = Date.parse('1994-11-06T08:49:30Z');
    const headers = [
      'Sunday, 06-Nov-94 08:49:37 GMT',
      'Sun Nov  6 08:49:37 1994',
      '99999999',
      'soon',
      '0',
      '',
    ];
    const waits = headers.map((header) => retryAfterMs(header, nowMs));
    assert.deepEqual(waits, [7000, 7000, 3_600_000, undefined, undefined, undefined]);
  });

  test('a rate limit below one batch is met with smaller requests', async (t) => {
    const { receiver, rig } = await setUp(t);
    receiver.answer = ({ records }) => (records.length > 50 ? 429 : 200);
    rig.append(numbered(100));
    await rig.drained();
    assert.deepEqual(receiver.records, numbered(100));
  });

  test('a reply of many megabytes is cut, and its status still counts', async (t) => {
    const { receiver, sink } = await setUp(t);
    receiver.answer = () => ({ status: 400, body: Buffer.alloc(8 << 20, 'x') });
    const result = await sink.send([recordOf('{}')], NEVER);
    assert.ok(result.outcome === 'rejected' && result.detail === 'x'.repeat(512));
  });
});

describe('order and shutdown', { concurrency: true }, () => {
  for (const format of ['ndjson', 'single']) {
    test(`${format}: each key stays in order through failures, and keys go side by side`, async (t) => {
      const { receiver, rig } = await setUp(t, { format, batchRecords: 3 });
      const random = seeded(7);
      receiver.answer = () => sleep(random.below(10), random.chance(0.05) ? 503 : 200);
      for (let n = 0; n < 150; n++) {
        const key = `key-${random.below(10)}`;
        rig.append([JSON.stringify({ key, n })], { key: Buffer.from(key) });
      }
      await rig.drained();
      assert.equal(receiver.records.length, 150);
      for (const records of Map.groupBy(
        receiver.records.map((text) => JSON.parse(text)),
        ({ key }) => key,
      ).values()) {
        assert.deepEqual(
          records,
          records.toSorted((a, b) => a.n - b.n),
        );
      }
      assert.ok(receiver.concurrentMax > 1);
    });
  }

  test('records without a key use all of the concurrency, and no more', async (t) => {
    const { receiver, rig } = await setUp(t, { concurrency: 12, batchRecords: 2 });
    const release = Promise.withResolvers<number>();
    receiver.answer = () => release.promise;
    rig.append(numbered(100));
    await until('every slot is in use', () => receiver.concurrentMax >= 12);
    release.resolve(200);
    await rig.drained();
    assert.equal(receiver.concurrentMax, 12);
  });

  for (const [lastAnswer, delivered] of [
    [200, 10],
    [503, 0],
  ]) {
    test(`shutdown cuts a long wait short for one last try, which gets ${lastAnswer}`, async (t) => {
      const { receiver, rig } = await setUp(t);
      receiver.answer = () => ({ status: 503, headers: { 'retry-after': '3000' } });
      rig.append(numbered(10));
      await until('it waits', () => rig.sender.health().retries);
      receiver.answer = () => lastAnswer;
      await rig.sender.stop(NEVER);
      const { deliveredRecords } = rig.sender.health();
      assert.deepEqual(
        [receiver.requests.length, deliveredRecords, rig.lagRecords],
        [2, delivered, 10 - delivered],
      );
    });
  }

  test('the deadline ends a send that hangs, and it stays in the log', async (t) => {
    const { receiver, rig } = await setUp(t);
    const deadline = new AbortController();
    receiver.answer = () => {
      deadline.abort();
      return 'hang';
    };
    rig.append(numbered(10));
    await rig.sender.stop(deadline.signal);
    assert.deepEqual([receiver.requests.length, rig.position, rig.lagRecords], [1, 0, 10]);
  });
});

describe('credentials', { concurrency: true }, () => {
  function withToken(scope: Scope, token: string) {
    const directory = scratchDirectory(scope);
    const setToken = (value: string) => writeFileSync(join(directory, 'token'), `${value}\n`);
    setToken(token);
    const headers = [
      { name: 'Authorization', prefix: 'Bearer ', file: 'token' },
      { name: 'X-Api-Key', value: 'plain' },
    ];
    return { directory, headers, setToken };
  }

  test('a new value of a secret applies to the batch that is waiting', async (t) => {
    const { directory, headers, setToken } = withToken(t, 'old');
    const { receiver, rig } = await setUp(t, { headers }, directory);
    receiver.answer = (request) => (request.headers.authorization === 'Bearer new: #"1"' ? 200 : 401);
    rig.append(numbered(1));
    await until('it is refused', () => rig.sender.health().retries);
    setToken('new: #"1"');
    await rig.drained();
  });

  test('a secret that is missing or has two lines is refused, and not shown', async (t) => {
    const { directory, headers } = withToken(t, 'first\nX-Extra: second');
    await assert.rejects(setUp(t, { headers }, directory), {
      message: 'the secret for the header Authorization holds a line break or a control character',
    });
    await assert.rejects(setUp(t, { headers }), /cannot read the secret file .*token: ENOENT/);
  });

  test('a secret that the server echoes does not reach the dead letter', async (t) => {
    const { directory, headers } = withToken(t, 'tok-123');
    const { receiver, rig } = await setUp(t, { headers }, directory);
    receiver.answer = (request) => ({ status: 400, body: `got ${request.headers.authorization}` });
    rig.append(numbered(1));
    await rig.drained();
    assert.match(rig.deadLetters[0].reason, /400: got Bearer \*\*\*$/);
  });

  test('a 307 is followed without credentials; a 302 and a loop deliver nothing', async (t) => {
    const { directory, headers } = withToken(t, 'tok-123');
    const [first, second] = [await startReceiver(t), await startReceiver(t)];
    const url = first.url.replace('//', '//me:pass@');
    const sink = await openSink(t, { http: { url, headers, format: 'single' } }, directory);
    const send = async (status: number, location: string) => {
      first.answer = () => ({ status, headers: { location } });
      return (await sink.send([recordOf('{}', { headers: [['Cookie', Buffer.from('c')]] })], NEVER)).outcome;
    };
    const outcomes = [await send(307, second.url), await send(302, second.url), await send(308, '/again')];
    assert.deepEqual(outcomes, ['delivered', 'retry', 'retry']);
    assert.deepEqual(second.records, ['{}']);
    const followed = [...second.requests, ...first.requests.filter(({ path }) => path === '/again')];
    assert.equal(followed.length, 6);
    for (const { headers } of followed) {
      assert.deepEqual(
        [headers.authorization, headers['x-api-key'], headers.cookie],
        [undefined, undefined, undefined],
      );
    }
  });

  test('tls beside a plain URL is refused, not ignored', async (t) => {
    await assert.rejects(setUp(t, { tls: {} }), /tls needs a url that starts with https/);
  });

  test('TLS checks the server, shows a client certificate, and takes up new files', async (t) => {
    const directory = scratchDirectory(t);
    const [right, wrong] = [await createAuthority('Right'), await createAuthority('Wrong')];
    const server = { ...(await right.issue(['sink.test'])), ca: right.ca, requestCert: true };
    const receiver = await startReceiver(t, { tls: server });
    const client = await right.issue(['client']);
    const files = writeTlsFiles(directory, { ca: wrong.ca, ...client });
    const sink = await openSink(t, {
      http: { url: receiver.url, tls: { ...files, serverName: 'sink.test' } },
    });
    const sendWith = (pems: Record<string, string>) => {
      writeTlsFiles(directory, pems);
      sink.secrets.refresh();
      return sink.send([recordOf('{}')], NEVER);
    };
    await assert.rejects(sendWith({}), /certificate/);
    await assert.rejects(sendWith({ ca: right.ca, ...(await wrong.issue(['client'])) }));
    assert.deepEqual(await sendWith({ ...client }), { outcome: 'delivered' });
    await assert.rejects(sendWith({ ca: wrong.ca }), /certificate/, 'an open connection is not used on');
    writeTlsFiles(directory, { ca: right.ca });
    const unnamed = await openSink(t, { http: { url: receiver.url, tls: files } });
    await assert.rejects(unnamed.send([recordOf('{}')], NEVER), /does not match certificate/);
    assert.deepEqual(receiver.records, ['{}']);
  });
});
