import assert from 'node:assert/strict';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { follow } from '../../../support/events.ts';
import { PATHS, startLive } from '../../../support/live.ts';
import { LOGS, logBodies, logsExport, toProtobuf } from '../../../support/otlp.ts';
import { until } from '../../../support/wait.ts';
import { scratchDirectory } from '../../../support/weir.ts';

const numbered = (count: number, filler = '') =>
  Array.from({ length: count }, (_, index) => `${index}${filler}`);
const args = ['--memory-limit', '256Mi'];
const resume = (id: string) => ({ headers: { 'last-event-id': id } });

describe('tails', () => {
  for (const [path, env] of PATHS) {
    test(`on the ${path} path`, async (t) => {
      const settings = {
        http: { allowedOrigins: ['https://app.example'] },
        spec: { limits: { connections: 64 } },
      };
      const { weir, url, ingest, ingestLines, send } = await startLive(t, settings, { env, args });
      const tail = `${url}/v1/tail`;

      await t.test('start gives every record, now only later ones, and neither another topic', async (t) => {
        await ingestLines('a', ['one', 'two']);
        const [all, later] = [await follow(t, `${tail}/a?from=start`), await follow(t, `${tail}/a`)];
        await ingest('other', 'no');
        await ingest('a', 'three');
        await Promise.all([all.received(3), later.received(1)]);
        assert.deepEqual(all.messages, ['one', 'two', 'three']);
        assert.deepEqual(later.messages, ['three']);
        assert.equal(new Set(all.events.map(({ id }) => id)).size, 3);
      });

      await t.test('live and catch-up bytes are the same, and no record forges an event', async (t) => {
        const live = await follow(t, `${tail}/forge`);
        const texts = [
          'a\n\nid: 1\nevent: gap\ndata: x',
          'b\r\rid: 2\r',
          'c\r\n\r\n',
          ' lead',
          ':note',
          '\n',
          'é\u2028😀',
        ];
        for (const text of texts) await ingest('forge', text);
        await ingest('forge', Buffer.from([0xff, 0x0a, 0x0a, 0x00]));
        const caughtUp = await follow(t, `${tail}/forge?from=start`);
        await Promise.all([live.received(texts.length + 1), caughtUp.received(texts.length + 1)]);
        assert.deepEqual(
          live.events.map(({ type, data }) => [type, data]),
          [...texts.map((text) => ['message', text.replace(/\r\n?/g, '\n')]), ['binary', '/woKAA==']],
        );
        const afterGreeting = (text: string) => text.slice(text.indexOf('\n\n'));
        assert.equal(afterGreeting(live.text), afterGreeting(caughtUp.text));
      });

      await t.test('OTLP in protobuf shows as OTLP/JSON', async (t) => {
        const logs = await follow(t, `${tail}/otlp.logs`);
        const body = toProtobuf(LOGS, logsExport(['first', 'second']));
        await send('POST', '/v1/logs', body, { 'content-type': 'application/x-protobuf' });
        assert.deepEqual(logBodies(JSON.parse((await logs.received(1))[0].data)), ['first', 'second']);
      });

      await t.test('every id resumes exactly, also within one request', async (t) => {
        await ingestLines('ids', ['0', '1', '2']);
        await ingestLines('ids', ['3', '4']);
        const events = await (await follow(t, `${tail}/ids?from=start`)).received(5);
        await ingest('ids', '5');
        for (const [index, { id }] of events.slice(0, 5).entries()) {
          const resumed = await follow(t, `${tail}/ids?from=start`, resume(id));
          await resumed.received(5 - index);
          assert.deepEqual(resumed.messages, numbered(6).slice(index + 1));
        }
      });

      await t.test('an id that is made up, or is of another topic, gives a gap', async (t) => {
        await ingest('known', 'kept');
        const [{ id }] = await (await follow(t, `${tail}/ids?from=start`)).received(1);
        const [{ id: own }] = await (await follow(t, `${tail}/known?from=start`)).received(1);
        for (const unknown of ['nonsense', id, own.replace(/^0\.\w+/, '0.w'), own.replace(/^0/, '7')]) {
          const events = await (await follow(t, `${tail}/known?from=start`, resume(unknown))).received(2);
          assert.deepEqual([events[0].type, JSON.parse(events[0].data).reason], ['gap', 'unknown']);
          assert.equal(events[1].data, 'kept');
        }
      });

      await t.test('a stalled reader slows nobody, and later gets every byte', async (t) => {
        const [stalled, brisk] = [await follow(t, `${tail}/bulk`), await follow(t, `${tail}/bulk`)];
        stalled.response.pause();
        const lines = [...numbered(3000, 'x'.repeat(1500)), 'y'.repeat(3_000_000), 'last'];
        await ingestLines('bulk', lines);
        await brisk.received(lines.length);
        assert.ok(stalled.events.length < lines.length);
        stalled.response.resume();
        await stalled.received(lines.length);
        assert.ok(stalled.text === brisk.text && brisk.messages.join() === lines.join());
      });

      await t.test('only an allowed origin may read, and bad requests are named', async (t) => {
        const allowed = async (origin: string) =>
          (await follow(t, `${tail}/a`, { headers: { origin } })).response.headers[
            'access-control-allow-origin'
          ];
        assert.equal(await allowed('https://app.example'), 'https://app.example');
        assert.equal(await allowed('https://other.example'), undefined);
        assert.match((await send('GET', '/v1/tail/a?from=then')).text, /start or now/);
        assert.match((await send('GET', '/v1/tail/a%0Ab')).text, /topic name/);
      });

      await t.test('subscribers that leave give back their sockets and permits', async (t) => {
        const subscribers = async () => (await weir.status()).subscribers;
        const descriptors = () => readdirSync(`/proc/${weir.process.pid}/fd`).length;
        await until('the earlier ones have gone', async () => (await subscribers()) === 0);
        const before = descriptors();
        for (let round = 0; round < 3; round++) {
          const followers = await Promise.all(numbered(40).map((topic) => follow(t, `${tail}/${topic}`)));
          assert.deepEqual(new Set(followers.map(({ response }) => response.statusCode)), new Set([200]));
          assert.equal(await subscribers(), 40);
          for (const follower of followers) follower.close();
          await until('they have gone', async () => (await subscribers()) === 0 && descriptors() <= before);
        }
      });

      await t.test('an id outlasts a crash, even one given before any event', async (t) => {
        const before = await follow(t, `${tail}/crash`);
        const id = await until('the first id', () => before.lastId);
        await weir.kill();
        await weir.start();
        await ingest('crash', 'meanwhile');
        const after = await follow(t, `${tail}/crash`, resume(id));
        assert.deepEqual((await after.received(1))[0].data, 'meanwhile');
        assert.equal(await weir.stop(), 0);
        await until('shutdown has ended the tail', () => after.ended);
      });
    });
  }

  test("the pool's threads serve a wide audience, some of which stalls or leaves", async (t) => {
    const { weir, url, ingestLines } = await startLive(t, {}, { args: [...args, '--threads', '4'] });
    const followers = await Promise.all(numbered(60).map(() => follow(t, `${url}/v1/tail/wide`)));
    const lines = numbered(200, 'x'.repeat(1000));
    followers[0].response.pause();
    for (let at = 0; at < lines.length; at += 10) {
      await ingestLines('wide', lines.slice(at, at + 10));
      followers.pop()?.close();
    }
    followers[0].response.resume();
    for (const follower of followers) {
      await follower.received(lines.length);
      assert.equal(follower.messages.join(), lines.join());
    }
    assert.equal(await weir.stop(), 0);
  });

  test('an audience is served though no thread of the pool can start', async (t) => {
    const obstacle = join(scratchDirectory(t), 'obstacle.cjs');
    writeFileSync(obstacle, "if (!require('node:worker_threads').isMainThread) throw new Error('EMFILE');");
    const env = { NODE_OPTIONS: `--require ${obstacle}` };
    const { weir, url, ingest } = await startLive(t, {}, { args: [...args, '--threads', '3'], env });
    await until('it has tried', () => weir.stderr.includes('cannot start a thread of the reactor'));
    const followers = await Promise.all(numbered(40).map(() => follow(t, `${url}/v1/tail/wide`)));
    await ingest('wide', 'a');
    for (const follower of followers) assert.equal((await follower.received(1))[0].data, 'a');
    assert.equal(await weir.stop(), 0);
  });
});
