// The ways in which APIs lead to their next page, against a real sidecar.
import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { seal } from '../../../../sidecar/disk/state-file.ts';
import { numbered, sinkTo, untilSource } from '../../../support/connectors.ts';
import { type Answer, type Received, startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import { type Scope, startWeir } from '../../../support/weir.ts';

const ok = (body: object | string, headers = {}): Answer => ({
  status: 200,
  headers,
  body: typeof body === 'string' ? body : JSON.stringify(body),
});
const items = (count: number, first = 0) => numbered(count, first).map((text) => JSON.parse(text));

async function startPolling(scope: Scope, poll: object, answer: (request: Received) => Answer, login = '') {
  const [api, receiver] = [await startReceiver(scope), await startReceiver(scope)];
  api.answer = answer;
  const specWith = (edits: object) => ({
    sources: [
      {
        name: 'audit',
        poll: { url: api.url.replace('//', `//${login}`), interval: '20ms', ...poll, ...edits },
      },
    ],
    sinks: [sinkTo(receiver)],
  });
  const weir = await startWeir(scope, specWith({}), { env: { KEY: 'hush' } });
  /** What has been stored, after several more polls. */
  const settled = async (polled = api) => {
    const goal = polled.requests.length + 4;
    await until('it has polled again', () => polled.requests.length >= goal);
    await until('nothing is owed', async () => (await weir.status()).sinks[0].lagRecords === 0);
    return receiver.records;
  };
  const restart = async (edits = {}, meanwhile = () => {}) => {
    assert.equal(await weir.stop(), 0);
    meanwhile();
    weir.configure(specWith(edits));
    await weir.start();
  };
  return { api, weir, settled, restart };
}

describe('the poll source', { concurrency: 3 }, () => {
  test('warns of a cursor that no reply has, with the fields that it has, until that is mended', async (t) => {
    const cursor = { param: 'after', next: 'body.next' };
    const { weir, settled, restart } = await startPolling(t, { records: 'body.items', cursor }, ({ path }) =>
      ok(
        path.includes('after')
          ? { items: items(1, 1) }
          : { items: items(1), meta: { next_cursor: 'private' } },
      ),
    );
    const { warning, error } = await untilSource(weir, 'it warns', (s) => s.warning);
    assert.match(
      warning!,
      /cursor.next \(body.next\).* body.items, body.meta, body.items\[0\].n, body.meta.next_cursor$/,
    );
    assert.equal(error, undefined);
    await settled();
    assert.equal(weir.stderr.split('no reply has had').length, 2);

    // The last page lacks the field too, which is no mistake, before a restart or after it.
    for (let round = 0; round < 2; round++) {
      await restart({ cursor: { ...cursor, next: 'body.meta.next_cursor' } });
      assert.deepEqual(await settled(), numbered(2));
      assert.equal((await weir.status()).sources[0].warning, undefined);
    }
  });

  test('follows next URLs, and sends credentials only to the configured origin', async (t) => {
    const elsewhere = await startReceiver(t);
    const poll = {
      records: 'body.items',
      cursor: { nextUrl: 'body.next' },
      headers: [{ name: 'x-key', env: 'KEY' }],
    };
    const pages = {
      '/events': { items: items(1), next: '?page=2' },
      '/events?page=2': { items: items(1, 1), next: elsewhere.url },
      '/last': { items: items(1, 3) },
      '/moved': { items: items(1, 4) },
    };
    elsewhere.answer = () => 401;
    const { api, weir, settled, restart } = await startPolling(
      t,
      poll,
      ({ path }) => ok(pages[path]),
      'user:hush@',
    );
    await untilSource(weir, 'it says why', (s) => s.error?.includes('401; credentials go only to'));
    elsewhere.answer = () => ok({ items: items(1, 2), next: new URL('/last', api.url) });
    assert.deepEqual(await settled(), numbered(4));
    await restart();
    assert.deepEqual(await settled(), numbered(4));
    assert.ok(api.requests.every(({ headers }) => headers['x-key'] && headers.authorization));
    assert.ok(elsewhere.requests.every(({ headers }) => !headers['x-key'] && !headers.authorization));

    await restart({ url: new URL('/moved', api.url) });
    assert.deepEqual(await settled(), numbered(5));
  });

  test('follows the Link header through NDJSON pages, one of them of a single line', async (t) => {
    const pages = [numbered(3), numbered(1, 3), numbered(2, 4)];
    const { settled } = await startPolling(t, { cursor: { link: true } }, ({ path }) => {
      const at = Number(path.split('=')[1] ?? 0);
      const link = `</events?p=0>; rel="first"${at < 2 ? `, </events?p=${at + 1}>; rel="next"` : ''}`;
      return ok(`${pages[at].join('\r\n')}\r\n`, { link });
    });
    assert.deepEqual(await settled(), numbered(6));
  });

  for (const [given, asked, versions] of [
    ['etag', 'if-none-match', ['W/"a"', '"b"']],
    [
      'last-modified',
      'if-modified-since',
      ['Mon, 01 Jan 2024 00:00:00 GMT', 'Tue, 02 Jan 2024 00:00:00 GMT'],
    ],
  ] as const) {
    test(`sends ${given} back, also after a restart, but not after an edit of what it takes`, async (t) => {
      let version = 0;
      const { api, settled, restart } = await startPolling(
        t,
        { conditional: true, records: 'body.a' },
        ({ headers }) =>
          headers[asked] === versions[version]
            ? 304
            : ok({ a: items(1, version), b: items(1, 2) }, { [given]: versions[version] }),
      );
      assert.deepEqual(await settled(), numbered(1));
      version = 1;
      assert.deepEqual(await settled(), numbered(2));
      await restart();
      assert.deepEqual(await settled(), numbered(2));
      assert.equal(api.requests.filter(({ status }) => status === 200).length, 2);
      await restart({ records: 'body.b' });
      assert.deepEqual(await settled(), numbered(3));
    });
  }

  test('stores the records at an inclusive cursor once, with ties and across a restart', async (t) => {
    const events = [1, 2, 3, 3, 4].map((at, n) => ({ at, n }));
    const cursor = { param: 'since', next: 'body[size(body) - 1].at', inclusive: true };
    const { settled, restart } = await startPolling(t, { cursor }, ({ path }) =>
      ok(events.filter(({ at }) => at >= Number(path.split('=')[1] ?? 0)).slice(0, 3)),
    );
    const all = () => events.map((event) => JSON.stringify(event));
    assert.deepEqual(await settled(), all());
    // Equal in every byte to the last one, and still another event.
    await restart({}, () => events.push({ ...events[4] }, { at: 5, n: 6 }));
    assert.deepEqual(await settled(), all());
  });

  test('asks through its proxy', async (t) => {
    const proxy = await startReceiver(t);
    proxy.answer = () => ok(items(1));
    const poll = { proxy: new URL(proxy.url).origin, conditional: true };
    const { api, settled } = await startPolling(t, poll, () => 500);
    assert.deepEqual(await settled(proxy), numbered(1));
    assert.deepEqual([proxy.requests[0].path, api.requests.length], [api.url, 0]);
  });

  test('goes on from a cursor of format version 1', async (t) => {
    const { api, weir, restart } = await startPolling(
      t,
      { cursor: { param: 'after', next: 'body[0].n' } },
      () => ok([]),
    );
    await restart({}, () => {
      mkdirSync(join(weir.dataDirectory, 'poll'));
      const bytes = seal({ magic: 'WPOL', version: 1 }, Buffer.from('{"cursor":"c7"}'));
      writeFileSync(join(weir.dataDirectory, 'poll/audit.cursor'), bytes);
    });
    await until('it asks from there', () => api.requests.at(-1)?.path === '/events?after=c7');
  });
});
