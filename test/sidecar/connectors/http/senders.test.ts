// What real senders send, through a real `weir run`.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { test } from 'node:test';
import { CloudEvent, HTTP } from 'cloudevents';
import * as fc from 'fast-check';
import { runCommand } from '../../../support/command.ts';
import { startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import { freePort, startWeir } from '../../../support/weir.ts';

async function start(t, http, { source = {}, sink = {}, spec = {}, args = [] as string[] } = {}) {
  const [port, receiver] = [await freePort(), await startReceiver(t)];
  const sinks = [{ name: 'out', http: { url: receiver.url, concurrency: 1, ...sink } }];
  const sources = [{ name: 'web', ...source, http: { port, ...http } }];
  const weir = await startWeir(t, { sources, sinks, ...spec }, { env: { TOKEN: 'pass:word' }, args });
  const url = `http://127.0.0.1:${port}`;
  const post = (body, headers, query = '') =>
    fetch(`${url}/v1/ingest/in${query}`, { method: 'POST', body, headers });
  return { weir, receiver, url, post };
}
const TOKENS = { tokens: [{ name: 'sender', env: 'TOKEN' }] };

test('CSV is a record a row by HTTP and by weir send, and a bad row stores nothing', async (t) => {
  const limits = { requestBytes: '1Mi' };
  const { weir, receiver, url, post } = await start(t, { decode: ['csv', 'json-seq'] }, { spec: { limits } });
  const csv = { 'content-type': 'text/csv' };
  const bad = await post(`id,note\n${'1,x\n'.repeat(20_000)}2,x,y\n`, csv);
  assert.deepEqual([bad.status, (await bad.json()).line], [400, 20_002]);
  const swollen = await post(`${'n'.repeat(1000)},b\n${'1,2\n'.repeat(2000)}`, csv);
  assert.match((await swollen.json()).detail, /as JSON, the rows are larger than limits.requestBytes/);
  const text = '\ufeffid;note\r\n1;"two\r\nlines"\r\n;\r\n2;é\r\n';
  assert.deepEqual(await (await post(Buffer.from(text, 'utf16le'), csv)).json(), { accepted: 2 });
  writeFileSync(join(weir.directory, 'orders.csv'), text);
  const sent = await runCommand(t, ['send', 'in', join(weir.directory, 'orders.csv'), '--url', url]);
  assert.match(sent.stdout, /^Sent 2 records/);
  await post('\x1e{"a":1}\n', { 'content-type': 'application/json-seq' });
  await post('{\n  "b": 2\n}{"c":3}', { 'content-type': 'application/json' });
  const rows = ['{"id":"1","note":"two\\r\\nlines"}', '{"id":"2","note":"é"}'];
  assert.deepEqual(await receiver.received(7), [...rows, ...rows, '{"a":1}', '{"b": 2}', '{"c":3}']);
  assert.equal((await weir.status()).memory.inFlightBytes, 0);
});

test('without decode, these formats stay one opaque record', async (t) => {
  const { receiver, post } = await start(t, {}, { sink: { format: 'single' } });
  await post('a,b\n1,2\n', { 'content-type': 'text/csv', 'ce-specversion': '1.0' });
  assert.deepEqual(await receiver.received(1), ['a,b\n1,2\n']);
});

test("the CloudEvents SDK's events arrive with their attributes, from every mode", async (t) => {
  const options = { source: TOKENS, sink: { format: 'single' } };
  const { receiver, url, post } = await start(t, { decode: ['cloudevents'] }, options);
  const query = '?access_token=pass%3Aword';
  const common = {
    source: '/shop',
    type: 'order.made',
    time: '2030-01-02T03:04:05.000Z',
    partitionkey: 'k1',
  };
  const events = [
    new CloudEvent({ ...common, id: '1', datacontenttype: 'application/json', data: [{ a: 1 }, 2] }),
    new CloudEvent({ ...common, id: '2', datacontenttype: 'text/plain', data: 'two\nlines' }),
    new CloudEvent({ ...common, id: '3', datacontenttype: 'image/png', data: new Uint8Array([0, 255]) }),
  ];
  for (const { headers, body } of [...events.map(HTTP.binary), ...events.map(HTTP.structured)]) {
    assert.deepEqual(await (await post(body, headers, query)).json(), { accepted: 1 });
  }
  const batchType = { 'content-type': 'application/cloudevents-batch+json' };
  const lacking = await post(
    JSON.stringify([events[0], { ...common, specversion: '1.0' }]),
    batchType,
    query,
  );
  assert.match((await lacking.json()).detail, /the CloudEvent has no "id"/);
  await post(JSON.stringify(events), batchType, query);
  await receiver.received(9);
  for (const [index, { headers, body }] of receiver.requests.entries()) {
    const event = HTTP.toEvent({ headers, body: body.toString() });
    assert.deepEqual(JSON.parse(JSON.stringify(event)), JSON.parse(JSON.stringify(events[index % 3])));
    assert.equal(headers['weir-key'], 'k1');
  }

  const ask = (token) =>
    fetch(`${url}/v1/ingest/in${token}`, {
      method: 'OPTIONS',
      headers: { 'webhook-request-origin': 'grid.example' },
    });
  assert.equal((await ask(query)).headers.get('webhook-allowed-origin'), 'grid.example');
  assert.equal((await ask('')).status, 401);

  await fc.assert(
    fc.asyncProperty(
      fc.string({ unit: 'grapheme', minLength: 1 }),
      fc.uint8Array({ minLength: 1 }),
      async (subject, data) => {
        const headers = { ...HTTP.binary(events[2]).headers, 'ce-subject': encodeURIComponent(subject) };
        const count = receiver.records.length;
        await post(data, headers, query);
        const event = JSON.parse((await receiver.received(count + 1))[count]);
        assert.deepEqual([event.subject, event.data_base64], [subject, Buffer.from(data).toString('base64')]);
      },
    ),
    { seed: 10, numRuns: 25 },
  );
});

test('a Basic password is a token, globs keep no credential, and routes switch reading off', async (t) => {
  const http = { routes: ['ingest'], keepHeaders: ['*'], keepQuery: ['Tenant'] };
  const { receiver, url, post } = await start(t, http, { source: TOKENS, sink: { format: 'single' } });
  const basic = (login) => ({ authorization: `Basic ${btoa(login)}` });
  assert.equal((await post('x', basic('pass:word'))).status, 401);
  const challenge = await new Promise((resolve) =>
    request(`${url}/v1/ingest/in`, { method: 'POST' }, (reply) =>
      resolve(reply.resume().headers['www-authenticate']),
    ).end(),
  );
  assert.equal(challenge, 'Bearer, Basic realm="weir"');
  const sent = { ...basic('anyone:pass:word'), 'X-Trace': 'a', cookie: 'c', 'weir-query-role': 'admin' };
  assert.equal((await post('x', sent, '?Tenant=a%0D%0Ab&other=1')).status, 200);
  await receiver.received(1);
  const { headers } = receiver.requests[0];
  assert.deepEqual([headers['x-trace'], headers['weir-query-tenant']], ['a', 'a%0D%0Ab']);
  for (const name of ['authorization', 'cookie', 'weir-query-role', 'weir-query-other'])
    assert.equal(headers[name], undefined);
  for (const path of ['/v1/tail/in', '/v1/stream/in', '/v1/logs']) {
    const reply = await fetch(url + path, { headers: sent });
    assert.deepEqual(
      [reply.status, (await reply.json()).detail],
      [404, "no such route; this source's routes are: ingest"],
    );
  }
});

test('tails that are open beyond loopback are warned of, at start and by weir check', async (t) => {
  const warning = /anyone who can reach port \d+ can read every record at \/v1\/tail/;
  const { weir } = await start(t, {});
  assert.doesNotMatch(weir.stderr, warning);
  const checked = await runCommand(t, ['check', weir.file]);
  assert.equal(checked.code, 0);
  assert.match(checked.stderr, warning);
  const open = await start(t, {}, { args: ['--bind', '0.0.0.0'] });
  await until('the warning is logged', () => warning.test(open.weir.stderr));
  const closed = await start(t, { routes: ['ingest'] });
  assert.doesNotMatch((await runCommand(t, ['check', closed.weir.file])).stderr, warning);
});

test('a CloudEvent keeps its type through a map for as long as it is one', async (t) => {
  const steps = [
    { map: 'value.remove("data.password")' },
    { map: 'value.type == "unwrap" ? value.data : value' },
  ];
  const sink = { format: 'single' };
  const { receiver, post } = await start(t, { decode: ['cloudevents'] }, { sink, spec: { steps } });
  const send = (type, data, datacontenttype = 'application/json') => {
    const event = new CloudEvent({ source: '/', type, data, datacontenttype });
    const { headers, body } = HTTP.binary(event);
    return post(body, headers);
  };
  await send('keep', { a: 1, password: 'x' });
  await send('unwrap', { a: 2, password: 'x' });
  // Each is longer than the pieces in which it is encoded.
  const [text, bytes] = ['é"\n€😀'.repeat(9000), Uint8Array.from({ length: 50_000 }, (_, at) => at)];
  await send('keep', text, 'text/plain');
  await send('keep', bytes, 'image/png');
  await receiver.received(4);
  const [kept, unwrapped, ...large] = receiver.requests.map(({ headers, body }) => ({
    headers,
    body: body.toString(),
  }));
  assert.deepEqual((HTTP.toEvent(kept) as CloudEvent).data, { a: 1 });
  assert.deepEqual([unwrapped.headers['content-type'], unwrapped.body], ['application/json', '{"a":2}']);
  assert.equal(JSON.parse(large[0].body).data, text);
  assert.equal(JSON.parse(large[1].body).data_base64, Buffer.from(bytes).toString('base64'));
});

test('a batch of keyed CloudEvents cannot multiply its kept headers without bound', async (t) => {
  const spec = { limits: { requestBytes: '1Mi' } };
  const { post } = await start(t, { decode: ['cloudevents'], keepHeaders: ['baggage'] }, { spec });
  const headers = { 'content-type': 'application/cloudevents-batch+json', baggage: 'x'.repeat(4000) };
  const event = { specversion: '1.0', id: '1', source: '/', type: 't', partitionkey: 'k' };
  const send = async (count) => (await post(JSON.stringify(Array(count).fill(event)), headers)).json();
  assert.match(
    (await send(1000)).detail,
    /keys and kept headers are together larger than limits.requestBytes/,
  );
  assert.deepEqual(await send(100), { accepted: 100 });
});
