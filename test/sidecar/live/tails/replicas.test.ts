import assert from 'node:assert/strict';
import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { request } from 'node:https';
import { connect } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { createAuthority, writeTlsFiles } from '../../../support/certificates.ts';
import { follow } from '../../../support/events.ts';
import { clientOf, producer } from '../../../support/live.ts';
import { ADMIN_TOKEN, planReplicas } from '../../../support/replicas.ts';
import { until } from '../../../support/wait.ts';
import { defer, type Scope, scratchDirectory } from '../../../support/weir.ts';
import { Client, head } from '../../connectors/http/client.ts';

const AUTHORIZED = { authorization: 'Bearer user-token' };
const resume = (id = '') => ({ headers: { ...AUTHORIZED, ...(id && { 'last-event-id': id }) } });

/** Sends the request on `count` connections, a hundred at a time. */
async function crowdAt(scope: Scope, host: string, port: number, request: string, count: number) {
  const crowd: Client[] = [];
  const leave = () => crowd.forEach(({ socket }) => void socket.destroy());
  defer(scope, leave);
  while (crowd.length < count) {
    crowd.push(new Client(connect(port, host)).send(request));
    if (crowd.length % 100 === 0 || crowd.length === count)
      await until('all are answered', () => crowd.every(({ text }) => text.includes('\r\n\r\n')));
  }
  return { refusals: crowd.filter(({ text }) => !text.startsWith('HTTP/1.1 200')), leave };
}

test('a pipeline of several replicas', { timeout: 300_000 }, async (t) => {
  const guestFile = join(scratchDirectory(t), 'guest');
  writeFileSync(guestFile, 'guest-token');
  const tokens = [
    { name: 'user', scopes: ['read', 'write'], env: 'TOKEN' },
    { name: 'guest', scopes: ['read'], file: guestFile },
  ];
  const plan = await planReplicas(t, { tokens }, { TOKEN: 'user-token' });
  plan.list(0);
  const replicas = await Promise.all([0, 1, 2].map((ordinal) => plan.start(ordinal, AUTHORIZED)));
  const [zero, one, two] = replicas;

  await t.test('a tail that began on a lone replica takes in those that join', async (t) => {
    await one.ingest('grow', 'before the tail');
    const alone = await follow(t, `${zero.url}/v1/tail/grow`, resume());
    await zero.ingest('grow', 'alone');
    await alone.received(1);
    await one.ingest('grow', 'not yet listed');
    plan.list(0, 1);
    await until('the tail is told to come back', () => alone.ended);
    const merged = await follow(t, `${zero.url}/v1/tail/grow`, resume(alone.lastId));
    await two.ingest('grow', 'listed last');
    plan.list(0, 1, 2);
    await merged.received(2);
    assert.deepEqual([...alone.messages, ...merged.messages], ['alone', 'not yet listed', 'listed last']);
  });

  await t.test('any replica merges all, and each id resumes on another', async (t) => {
    const live = await follow(t, `${one.url}/v1/tail/all`, resume());
    const written = replicas.map((_, ordinal) => [0, 1, 2].map((index) => `${ordinal}.${index}`));
    await Promise.all(replicas.map((replica, ordinal) => replica.ingestLines('all', written[ordinal])));
    await live.received(9);
    for (const [ordinal, lines] of written.entries()) {
      assert.deepEqual(
        live.messages.filter((data) => data.startsWith(`${ordinal}`)),
        lines,
      );
    }
    for (const [index, { id }] of live.events.slice(0, 8).entries()) {
      const resumed = await follow(t, `${replicas[index % 3].url}/v1/tail/all`, resume(id));
      await resumed.received(8 - index);
      assert.deepEqual(resumed.messages.toSorted(), live.messages.slice(index + 1).toSorted());
    }
    const unknown = await follow(t, `${two.url}/v1/tail/all?from=start`, resume('nonsense'));
    assert.equal((await unknown.received(10))[0].type, 'gap');
  });

  await t.test('large records of several replicas stay whole for a reader that stalls', async (t) => {
    const tail = await follow(t, `${two.url}/v1/tail/large`, resume());
    tail.response.pause();
    const records = ['a', 'b', 'c'].map((letter) => `${letter.repeat(999)}\n\nid: x\n`.repeat(1500));
    await Promise.all(replicas.map((replica, ordinal) => replica.ingest('large', records[ordinal])));
    tail.response.resume();
    await tail.received(3);
    assert.ok(tail.messages.toSorted().join() === records.join());
  });

  await t.test("the admin port shows no record to anyone but the pipeline's replicas", async () => {
    for (const token of ['', 'user-token', ADMIN_TOKEN]) {
      const headers = { authorization: `Bearer ${token}` };
      assert.equal(
        (await fetch(`${zero.weir.adminUrl}/peer/tail?topic=all&from=start`, { headers })).status,
        401,
      );
    }
  });

  await t.test('stream requests reach replica 0 from any replica', async (t) => {
    const created = await one.stream('PUT', 'shared', 'a');
    assert.deepEqual([created.status, created.headers.get('location')], [201, `${one.url}/v1/stream/shared`]);
    const sse = await follow(t, `${two.url}/v1/stream/shared?offset=${created.offset}&live=sse`, resume());
    const poll = one.stream('GET', `shared?offset=${created.offset}&live=long-poll`);
    assert.equal((await two.stream('POST', 'shared', 'b', producer('p', 0, 0))).status, 200);
    assert.equal((await one.stream('POST', 'shared', 'b', producer('p', 0, 0))).status, 204);
    assert.equal((await poll).text, 'b');
    await until('the event has come', () => sse.events.some(({ data }) => data === 'b'));
    assert.deepEqual(await Promise.all(replicas.map((each) => each.readAll('shared'))), ['ab', 'ab', 'ab']);
    const { headers } = await two.stream('HEAD', 'shared');
    assert.deepEqual([headers.get('content-type'), headers.get('content-length')], ['text/plain', null]);
    assert.match((await two.stream('POST', 'missing', 'x')).text, /no such stream/);
    assert.equal((await clientOf(two.url).stream('GET', 'shared')).status, 401);
    assert.deepEqual([(await zero.weir.status()).streams, (await one.weir.status()).streams], [1, 0]);
    sse.close();
    await until('replica 0 lets the reader go', async () => (await zero.weir.status()).subscribers === 0);
  });

  await t.test('a merged tail and a forwarded read end with their token', async (t) => {
    const paths = ['/v1/tail/all?from=now', '/v1/stream/shared?offset=now&live=sse'];
    const readAs = (token: string) =>
      Promise.all(paths.map((path) => follow(t, `${one.url}${path}&access_token=${token}`)));
    const [guests, users] = [await readAs('guest-token'), await readAs('user-token')];
    assert.ok(guests.every(({ response }) => response.statusCode === 200));
    writeFileSync(guestFile, 'another');
    await until('they have ended', () => guests.every(({ ended }) => ended));
    assert.ok(users.every(({ ended }) => !ended));
  });

  const peerToken = createHmac('sha256', ADMIN_TOKEN).update('/peer/tail').digest('base64url');
  // Under 256Mi: 512 links over three replicas, and four forwarded reads for each MiB.
  for (const [what, most, port, request, cause] of [
    ['merged tails', 170, plan.port, head('GET /v1/tail/crowd', AUTHORIZED), /at most 170 tails/],
    [
      'forwarded reads',
      1024,
      plan.port,
      head('GET /v1/stream/shared?offset=now&live=sse', AUTHORIZED),
      /forwards too many reads/,
    ],
    [
      "other replicas' tails",
      768,
      one.weir.adminPort,
      head('GET /peer/tail?topic=crowd&from=now', { authorization: `Bearer ${peerToken}` }),
      /too many tails/,
    ],
  ] as const) {
    await t.test(`${what} are bounded, and stop neither writers nor probes`, async (t) => {
      await until('earlier readers have gone', async () =>
        (await Promise.all(replicas.map(({ weir }) => weir.status()))).every(
          ({ subscribers }) => subscribers === 0,
        ),
      );
      const { refusals, leave } = await crowdAt(t, one.address, port, request, most + 2);
      assert.deepEqual(
        refusals.map(({ text }) => text.split(' ')[1]),
        ['503', '503'],
      );
      await until('the cause is named', () => cause.test(refusals[0].text));
      await one.ingest('aside', 'x');
      assert.equal((await one.stream('PUT', `aside-${most}`)).status, 201);
      assert.equal((await fetch(`${one.weir.adminUrl}/healthz`)).status, 200);
      leave();
      await until(
        'there is room again',
        async () => (await crowdAt(t, one.address, port, request, 1)).refusals.length === 0,
      );
      if (process.platform === 'linux')
        for (const { weir } of replicas) assert.ok(weir.peakResidentBytes() < 256 * 2 ** 20);
    });
  }

  await t.test('a draining replica is still read, and one that crashes is resumed', async (t) => {
    await two.ingest('leave', 'drained');
    const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
    assert.equal((await fetch(`${two.weir.adminUrl}/drain`, { method: 'POST', headers })).status, 200);
    const tail = await follow(t, `${one.url}/v1/tail/leave?from=start`, resume());
    await tail.received(1);
    await two.weir.stop();
    await until('the id says that it has left with nothing unread', () => tail.lastId.includes('.x'));
    await zero.ingest('leave', 'before the crash');
    await tail.received(2);
    await zero.weir.kill();
    const refused = await one.stream('POST', 'shared', 'c');
    assert.deepEqual([refused.status, refused.headers.has('retry-after')], [503, true]);
    await zero.weir.start();
    await zero.ingest('leave', 'after it');
    await tail.received(3);
    assert.deepEqual(
      tail.events.map(({ data }) => data),
      ['drained', 'before the crash', 'after it'],
    );
  });
});

test('streams are forwarded over TLS with client certificates', async (t) => {
  const authority = await createAuthority();
  const tls = writeTlsFiles(scratchDirectory(t), {
    ...(await authority.issue(['events.example'])),
    clientCa: authority.ca,
  });
  const plan = await planReplicas(t, { http: { tls } });
  plan.list(0, 1);
  const [zero, one] = await Promise.all([plan.start(0), plan.start(1)]);
  const options = {
    ...(await authority.issue(['client'])),
    ca: authority.ca,
    servername: 'events.example',
    agent: false,
  };
  const put = request({
    ...options,
    host: one.address,
    port: plan.port,
    method: 'PUT',
    path: '/v1/stream/a',
  }).end('x');
  const [response] = await once(put, 'response');
  assert.equal(response.resume().statusCode, 201);
  assert.equal((await zero.weir.status()).streams, 1);
});
