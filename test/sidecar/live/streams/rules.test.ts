// What the conformance suite leaves out: limits, names, access, sinks, the gate and ack levels.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { describe, test } from 'node:test';
import { localDisk } from '../../../../sidecar/disk/disk.ts';
import { Change, CREATE, controlLabel } from '../../../../sidecar/live/streams/change.ts';
import { formatOffset, parseOffset, unitsAt } from '../../../../sidecar/live/streams/offset.ts';
import { whenReadable } from '../../../../sidecar/live/streams/reads.ts';
import { Snapshots } from '../../../../sidecar/live/streams/snapshot.ts';
import type { StreamStore } from '../../../../sidecar/live/streams/store.ts';
import type { Stream } from '../../../../sidecar/live/streams/stream.ts';
import { StreamTable } from '../../../../sidecar/live/streams/table.ts';
import { follow } from '../../../support/events.ts';
import { clientOf, producer, startLive } from '../../../support/live.ts';
import { until } from '../../../support/wait.ts';
import { freePort, scratchDirectory } from '../../../support/weir.ts';

const JSON_TYPE = { 'content-type': 'application/json' };
const args = ['--memory-limit', '256Mi'];

describe('streams', () => {
  test('with buffered acks, tokens and a sink', async (t) => {
    const tokens = [
      { name: 'writer', scopes: ['write', 'read'], env: 'WRITER' },
      { name: 'reader', scopes: ['read'], env: 'READER' },
    ];
    const spec = {
      sinks: [{ name: 'out', streams: ['sunk/*'], stdout: {} }],
      limits: { recordBytes: '1Mi' },
    };
    const env = { WRITER: 'w-secret', READER: 'r-secret' };
    const live = await startLive(t, { source: { ack: 'buffered', tokens }, spec }, { args, env });
    const { stream, readAll } = clientOf(live.url, { authorization: 'Bearer w-secret' });

    await t.test('a read sees each write that was acknowledged', async () => {
      for (let index = 0; index < 20; index++) {
        await stream('PUT', `own-${index}`, 'a');
        await stream('POST', `own-${index}`, 'b');
        assert.equal(await readAll(`own-${index}`), 'ab');
        await stream('DELETE', `own-${index}`);
        assert.equal((await stream('HEAD', `own-${index}`)).status, 404);
      }
    });

    await t.test('pipelined writes are decided in order, before any is durable', async () => {
      const steps: [string, string, string, number][] = [
        ['PUT', '', 'a', 201],
        ['POST', 'producer-id: p\r\nproducer-epoch: 0\r\nproducer-seq: 0\r\n', 'b', 200],
        ['POST', 'producer-id: p\r\nproducer-epoch: 0\r\nproducer-seq: 0\r\n', 'b', 204],
        ['DELETE', '', '', 204],
        ['POST', '', 'c', 404],
        ['PUT', '', 'd', 201],
        [
          'POST',
          'producer-id: p\r\nproducer-epoch: 0\r\nproducer-seq: 0\r\nstream-closed: true\r\n',
          'e',
          200,
        ],
        ['POST', '', 'f', 409],
      ];
      const socket = connect(live.port, '127.0.0.1');
      let text = '';
      socket.on('data', (bytes) => (text += bytes.toString()));
      const shared = 'host: a\r\nauthorization: Bearer w-secret\r\ncontent-type: text/plain\r\n';
      const requests = steps.map(
        ([method, headers, body]) =>
          `${method} /v1/stream/piped HTTP/1.1\r\n${shared}${headers}content-length: ${body.length}\r\n\r\n${body}`,
      );
      socket.end(requests.join(''));
      await once(socket, 'close');
      const statuses = [...text.matchAll(/HTTP\/1.1 (\d+)/g)].map((match) => Number(match[1]));
      assert.deepEqual(
        statuses,
        steps.map((step) => step[3]),
      );
      assert.equal(await readAll('piped'), 'de');
    });

    await t.test('every method checks the token and its scope', async (t) => {
      await stream('PUT', 'private', 'secret');
      const reader = clientOf(live.url, { authorization: 'Bearer r-secret' });
      for (const method of ['GET', 'HEAD', 'PUT', 'POST', 'DELETE']) {
        assert.equal((await live.stream(method, 'private')).status, 401);
        assert.equal((await reader.stream(method, 'private')).status, /GET|HEAD/.test(method) ? 200 : 403);
      }
      assert.match((await reader.stream('GET', 'private')).headers.get('cache-control') ?? '', /^private/);
      for (const path of ['stream/private?offset=-1&live=sse', 'tail/topic?from=now']) {
        const statusOf = async (query: string) =>
          (await follow(t, `${live.url}/v1/${path}${query}`)).response.statusCode;
        assert.deepEqual([await statusOf(''), await statusOf('&access_token=r-secret')], [401, 200]);
      }
    });

    await t.test('a sink gets the messages of the streams that it selects, as they came', async () => {
      await stream('PUT', 'unsunk', '1', JSON_TYPE);
      await stream('PUT', 'sunk/a', '[{"n": 12345678901234567890}]', JSON_TYPE);
      await stream('POST', 'sunk/a', '["x","y"]', { ...JSON_TYPE, 'stream-closed': 'true' });
      await until('the sink has them', () => live.weir.stdout.includes('"y"'));
      assert.equal(live.weir.stdout, '{"n": 12345678901234567890}\n"x"\n"y"\n');
    });

    await t.test('JSON may begin with a byte-order mark, and UTF-16 is refused by name', async () => {
      await stream('PUT', 'marked', '\ufeff[1,\r\n"é"]\r\n', JSON_TYPE);
      const wide = await stream('POST', 'marked', Buffer.from('\ufeff[2]', 'utf16le'), JSON_TYPE);
      assert.match(wide.text, /"status":400.*utf-16le/);
      assert.equal(await readAll('marked'), '[1,"é"]');
    });

    await t.test("an offset of a name's earlier stream is gone, not misread", async () => {
      const { offset } = await stream('PUT', 'reused', 'ab');
      await stream('DELETE', 'reused');
      await stream('PUT', 'reused', 'wxyz');
      assert.equal((await stream('GET', `reused?offset=${offset}`)).status, 410);
    });

    await t.test(
      "a fork takes its parent's offsets up to the fork point, and none of an earlier fork's",
      async () => {
        const fork = (name: string, parent: string, body: string) =>
          stream('PUT', name, body, { 'stream-forked-from': `/v1/stream/${parent}` });
        const root = await stream('PUT', 'root', 'ab');
        const earlier = await fork('branch', 'root', 'cd');
        await stream('DELETE', 'branch');
        const branch = await fork('branch', 'root', 'wxyz');
        const twig = await fork('twig', 'branch', '!');
        const later = await stream('POST', 'root', 'e');
        const offsets = [root, branch, twig].map(({ offset }) => offset);
        assert.deepEqual(offsets.toSorted(), offsets);
        assert.equal(await readAll('twig'), 'abwxyz!');
        // From the log, and then from the snapshot.
        for (const end of [() => live.weir.kill(), () => live.weir.stop()]) {
          await end();
          await live.weir.start();
          assert.deepEqual(await Promise.all(offsets.map((each) => readAll('twig', each))), [
            'wxyz!',
            '!',
            '',
          ]);
          for (const { offset } of [earlier, later]) {
            assert.equal((await stream('GET', `branch?offset=${offset}`)).status, 410);
          }
        }
      },
    );

    await t.test('HEAD claims no length, and If-None-Match takes "*"', async () => {
      const { status, headers } = await stream('HEAD', 'private');
      assert.deepEqual([status, headers.get('content-length')], [200, null]);
      assert.equal((await stream('GET', 'private', undefined, { 'if-none-match': '*' })).status, 304);
    });

    await t.test('a deletion ends the readers that wait', async (t) => {
      await stream('PUT', 'doomed');
      const sse = await follow(t, `${live.url}/v1/stream/doomed?offset=now&live=sse&access_token=r-secret`);
      const poll = stream('GET', 'doomed?offset=now&live=long-poll');
      await until('both wait', async () => (await live.weir.status()).subscribers === 2);
      await stream('DELETE', 'doomed');
      assert.equal((await poll).status, 404);
      await until('the event stream ends', () => sse.ended);
    });

    await t.test('a stalled reader of many messages gets each once, and leading spaces stay', async (t) => {
      await stream('PUT', 'many', undefined, JSON_TYPE);
      const sse = await follow(t, `${live.url}/v1/stream/many?offset=-1&live=sse&access_token=r-secret`);
      sse.response.pause();
      const messages = Array.from(
        { length: 3000 },
        (_, index) => `{\n "n": ${index},\r\n "x": "${'é'.repeat(500)}"}`,
      );
      await stream('POST', 'many', `[${messages.join()}]`, { ...JSON_TYPE, 'stream-closed': 'true' });
      sse.response.resume();
      await until('the stream ends', () => sse.ended);
      const data = sse.events.filter(({ type }) => type === 'data').map((event) => event.data.slice(1, -1));
      assert.ok(data.length > 1 && data.join() === messages.join().replaceAll('\r', ''));
    });

    await t.test('names and headers past their limits are refused with the cause', async () => {
      const refusals: [string, string, Record<string, string>, number, RegExp][] = [
        ['PUT', 'n'.repeat(513), {}, 400, /at most 512/],
        ['PUT', '', {}, 400, /percent-encoded path/],
        ['PUT', 'a//b', {}, 400, /percent-encoded path/],
        ['PUT', 'a%2', {}, 400, /percent-encoded path/],
        ['PUT', '__ds/subscriptions/a', {}, 501, /reserved/],
        ['PUT', 'a', { 'content-type': `a/${'b'.repeat(255)}` }, 400, /at most 256/],
        ['PUT', 'a', { 'content-type': 'nonsense' }, 400, /media type/],
        ['PUT', 'a', { 'stream-expires-at': '2031-02-30T00:00:00Z' }, 400, /RFC 3339/],
        ['PUT', 'a', { 'stream-expires-at': '2031-13-01T00:00:00Z' }, 400, /RFC 3339/],
        ['PUT', 'a', { 'stream-forked-from': 'private' }, 400, /path of a stream/],
        ['POST', 'private', producer('p'.repeat(257), 0, 0), 400, /at most 256/],
        ['POST', 'private', producer('p', 2 ** 53, 0), 400, /below 2\^53/],
        ['POST', 'private', { 'stream-seq': 's'.repeat(257) }, 400, /at most 256/],
      ];
      for (const [method, name, headers, status, cause] of refusals) {
        const reply = await stream(method, name, 'x', headers);
        assert.equal(reply.status, status, name);
        assert.match(reply.text, cause);
      }
      assert.equal((await stream('POST', 'private', 'x'.repeat(2 ** 20 + 1))).status, 413);
      assert.equal((await stream('PUT', 'n'.repeat(512))).status, 201);
      await stream('PUT', 'caf%c3%a9%0a%7e', 'same');
      assert.equal(await readAll('caf%C3%A9%0A~'), 'same');
    });
  });

  test('reads are smaller while slow readers hold 16 MiB on the ordinary lane', async (t) => {
    const { port, stream } = await startLive(t, {}, { args, env: { WEIR_NATIVE: 'off' } });
    await stream('PUT', 'wide', JSON.stringify(Array(1500).fill('x'.repeat(1000))), JSON_TYPE);
    const readBytes = async () => (await stream('GET', 'wide?offset=-1')).bytes.length;
    assert.ok((await readBytes()) > 1_000_000);

    // Each asks for more than the kernel's buffers take. One at a time, so that they share no body.
    const slow: Socket[] = [];
    t.after(() => slow.forEach((socket) => socket.destroy()));
    while ((await readBytes()) > 1_000_000) {
      assert.ok(slow.length < 40, 'reads are still large');
      const socket = connect(port, '127.0.0.1');
      slow.push(socket);
      socket.write('GET /v1/stream/wide?offset=-1 HTTP/1.1\r\nhost: a\r\n\r\n'.repeat(12));
      await once(socket, 'readable');
    }
    const small = await stream('GET', 'wide?offset=-1');
    assert.equal(small.status, 200);
    assert.ok(small.bytes.length < 16_384 && !small.headers.has('stream-up-to-date'));
    assert.equal(JSON.parse(small.text)[0].length, 1000);

    for (const socket of slow) socket.destroy();
    await until('reads are large again', async () => (await readBytes()) > 1_000_000);
  });

  test('a read waits for a write for 15 s at most', async (t) => {
    t.mock.timers.enable({ apis: ['setTimeout'] });
    const store = { beforeRead: () => new Promise(() => {}) } as unknown as StreamStore;
    const read = whenReadable(store, 'a', assert.fail);
    t.mock.timers.tick(15_000);
    await assert.rejects(read, { status: 503 });
  });

  test('a fork from an older data directory keeps the offsets that it has given', async (t) => {
    const [directory, table, loaded] = [scratchDirectory(t), new StreamTable(), new StreamTable()];
    const create = (name: string, fields: Partial<Change>) =>
      table.apply(
        Object.assign(new Change(), { kind: CREATE }, fields),
        controlLabel(name, 'text/plain'),
        0,
        0,
      );
    create('root', { id: 1, end: 2 });
    create('fork', { id: 2, end: 4, parentId: 1, parentName: 'root', forkedAt: 2 });
    await new Snapshots(localDisk, directory).save(0, table, { retainedFrom: 0, spans: [] });
    new Snapshots(localDisk, directory).load(loaded);
    const given = '0000000000000001_0000000000000003';
    for (const { byName } of [table, loaded]) {
      const fork = byName.get('fork') as Stream;
      assert.deepEqual([unitsAt(parseOffset(given), fork, fork.tail), formatOffset(fork, 3)], [3, given]);
    }
  });

  test('with few allowed, and a dead sink', async (t) => {
    const spec = {
      limits: { streams: 70 },
      log: { size: '2Mi', termLength: '256Ki' },
      sinks: [{ name: 'dead', http: { url: `http://127.0.0.1:${await freePort()}` } }],
    };
    const { weir, stream } = await startLive(t, { spec }, { args });

    await t.test('long names and values are limited in all, before the count is', async () => {
      const names = Array.from({ length: 70 }, (_, index) => `${index}`.padEnd(512, 'n'));
      const long = { 'content-type': `a/${'b'.repeat(254)}`, 'stream-seq': 's'.repeat(256) };
      const refusals: string[] = [];
      for (const name of names) {
        for (const method of ['PUT', 'POST']) {
          const { status, text } = await stream(method, name, 'x', long);
          if (status >= 400) refusals.push(text);
        }
      }
      assert.match(refusals[0], /429.*fill the room that limits.streams gives/);
      await Promise.all(names.map((name) => stream('DELETE', name)));
    });

    await t.test('streams, forks and producers are limited, and a deletion makes room', async () => {
      await stream('PUT', 's0');
      const fork = (index: number) =>
        stream('PUT', `s${index}`, undefined, { 'stream-forked-from': `/v1/stream/s${index - 1}` });
      for (let index = 1; index <= 64; index++) assert.equal((await fork(index)).status, 201);
      assert.match((await fork(65)).text, /at most 64 deep/);
      const created = await Promise.all([1, 2, 3, 4, 5, 6].map((index) => stream('PUT', `t${index}`)));
      assert.deepEqual(
        created.map(({ status }) => status).sort((a, b) => a - b),
        [201, 201, 201, 201, 201, 429],
      );
      for (let index = 0; index < 35; index++) await stream('POST', 's64', 'x', producer(`p${index}`, 0, 0));
      assert.match((await stream('POST', 's0', 'x', producer('more', 0, 0))).text, /35 producers/);
      assert.equal((await stream('POST', 's64', 'x', producer('p0', 0, 1))).status, 200);
      await stream('DELETE', 's64');
      assert.equal((await stream('POST', 's0', 'x', producer('more', 0, 0))).status, 200);
    });

    await t.test('a request that the log cannot hold gets 413', async () => {
      assert.equal((await stream('POST', 's0', Buffer.alloc(0.95 * 2 ** 21))).status, 413);
    });

    await t.test('a stream that expires unasked is deleted', async () => {
      assert.equal((await stream('PUT', 'brief', 'x', { 'stream-ttl': '1' })).status, 201);
      await until('it has gone', async () => (await weir.status()).streams === 69);
    });

    await t.test('appends are braked by their backlog, and reads go on', async () => {
      const refused = await until('an append is refused', async () => {
        const reply = await stream('POST', 's1', 'x'.repeat(50_000));
        return reply.status !== 204 && reply;
      });
      assert.ok([429, 503].includes(refused.status) && refused.headers.has('retry-after'));
      assert.equal((await weir.status()).debtors[0].producer, 's1');
      assert.equal((await stream('GET', 's1')).status, 200);
    });
  });
});
