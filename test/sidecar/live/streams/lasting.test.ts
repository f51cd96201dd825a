// What streams keep through crashes, retention and damage, in a real sidecar.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { follow } from '../../../support/events.ts';
import { producer, startLive } from '../../../support/live.ts';
import { until } from '../../../support/wait.ts';

const CLOSE = { 'stream-closed': 'true' };
const SMALL_LOG = { log: { size: '2Mi', termLength: '256Ki' } };

describe('streams last', () => {
  test('beyond the segments that retention removes, and through the loss of a snapshot', async (t) => {
    const { weir, url, stream, readAll, ingest } = await startLive(t, { spec: SMALL_LOG });
    const { offset: early } = await stream('PUT', 'kept', 'old,', { 'stream-ttl': '3600' });
    await stream('POST', 'kept', 'older,', { ...producer('p', 3, 0), 'stream-seq': 'm' });
    await stream('PUT', 'closed', 'all', CLOSE);
    await stream('PUT', 'parent', 'root');
    await stream('PUT', 'fork', undefined, { 'stream-forked-from': '/v1/stream/parent' });
    await stream('PUT', 'deleted', 'gone');
    for (const name of ['parent', 'deleted']) await stream('DELETE', name);
    await ingest('topic', 'first');
    const tail = await follow(t, `${url}/v1/tail/topic?from=start`);
    const [{ id }] = await tail.received(1);
    tail.close();
    // Only another stream can push a stream's data out.
    await stream('PUT', 'filler');
    await until('retention has removed all that', async () => {
      await stream('POST', 'filler', 'x'.repeat(100_000));
      return (await stream('GET', `closed?offset=-1`)).text === '';
    });
    await until("the tail's id gives a gap", async () => {
      await ingest('filler', 'x'.repeat(100_000)).catch(() => {});
      const events = await follow(t, `${url}/v1/tail/topic`, { headers: { 'last-event-id': id } });
      await until('the first id', () => events.lastId);
      events.close();
      return events.events[0]?.type === 'gap' && JSON.parse(events.events[0].data).reason === 'trimmed';
    });
    await until('it is taken', async () => (await stream('POST', 'kept', 'new')).status === 204);

    await weir.kill();
    const path = join(weir.dataDirectory, 'streams/state-a');
    writeFileSync(path, readFileSync(path).fill(0xaa, 4200, 4204));
    await weir.start();

    assert.match(weir.stderr, /snapshot of the streams is damaged/);
    assert.equal(await readAll('kept'), 'new');
    for (const live of ['', '&live=long-poll', '&live=sse']) {
      assert.equal((await stream('GET', `kept?offset=${early}${live}`)).status, 410);
    }
    assert.equal((await stream('HEAD', 'kept')).headers.get('stream-ttl'), '3600');
    assert.equal((await stream('POST', 'kept', 'older,', producer('p', 3, 0))).status, 204);
    assert.equal((await stream('POST', 'kept', 'stale', producer('p', 2, 0))).status, 403);
    assert.equal((await stream('POST', 'kept', 'late', { 'stream-seq': 'a' })).status, 409);
    assert.equal((await stream('POST', 'closed', 'more')).status, 409);
    assert.equal((await stream('HEAD', 'deleted')).status, 404);
    assert.equal((await stream('HEAD', 'parent')).status, 410);
    await stream('DELETE', 'fork');
    assert.equal((await stream('HEAD', 'parent')).status, 404);
  });

  test('when their indexes, both snapshots and some entries are damaged or missing', async (t) => {
    const { weir, url, stream, readAll } = await startLive(t, { spec: { log: { size: '8Mi' } } });
    const expected = { a: '', b: '' };
    const typeOf = (name: string) => ({ 'content-type': `text/of-${name}` });
    for (const name of ['a', 'b', 'deleted']) await stream('PUT', name, undefined, typeOf(name));
    await stream('PUT', 'expired', undefined, { 'stream-ttl': '0' });
    await stream('DELETE', 'deleted');
    for (let index = 0; index < 40; index++) {
      const name = index % 3 ? 'a' : 'b';
      expected[name] += `${index}`.repeat(20_000);
      await stream('POST', name, `${index}`.repeat(20_000), {
        ...producer(`${index}`, 0, 0),
        ...typeOf(name),
      });
    }
    const directory = join(weir.dataDirectory, 'streams');
    const check = async () => {
      await weir.start();
      const live = await follow(t, `${url}/v1/stream/b?offset=-1&live=sse`);
      await until('the reader is up to date', () => live.text.includes('upToDate'));
      const data = live.events.filter(({ type }) => type === 'data').map((event) => event.data);
      assert.ok(data.join('') === expected.b && (await readAll('a')) === expected.a);
      for (const name of ['deleted', 'expired']) assert.equal((await stream('HEAD', name)).status, 404);
      assert.equal((await stream('POST', 'a', 'again', producer('1', 0, 0))).status, 204);
      await weir.stop();
    };

    await weir.stop();
    for (const [index, name] of readdirSync(directory).entries()) {
      const path = join(directory, name);
      if (!name.endsWith('.index')) continue;
      if (index % 2) rmSync(path);
      else writeFileSync(path, readFileSync(path).fill(1, 44, 45));
    }
    await check();
    assert.match(weir.stderr, /index of streams is missing or damaged/);
    rmSync(directory, { recursive: true });
    // A flipped bit in the creation of "b", and in one of its appends, costs that append alone.
    const log = join(weir.dataDirectory, 'log');
    const segment = join(log, readdirSync(log).sort()[0]);
    const bytes = readFileSync(segment);
    for (const text of ['text/of-b', '3'.repeat(100)]) bytes[bytes.indexOf(text)] ^= 1;
    writeFileSync(segment, bytes);
    expected.b = expected.b.replace('3'.repeat(20_000), '');
    await check();
  });
});
