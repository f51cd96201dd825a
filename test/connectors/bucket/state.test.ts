// What goes with a log into the bucket, and what leaves it again.
import assert from 'node:assert/strict';
import { after, describe, it } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { PutObjectCommand } from '@aws-sdk/client-s3';
import { decodeHead } from '../../../sidecar/bucket/head.ts';
import { KEY_ENVIRONMENT, KEYS, startMinio } from '../../servers/minio.ts';
import { runCommand } from '../../support/command.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { checkBacklog } from './backlog.ts';
import { ENVIRONMENT, startRig } from './rig.ts';

const server = await startMinio({ after });
const QUICK = { proxy: {} };
const TEXT = { 'content-type': 'text/plain' };

describe('the log in a bucket', { concurrency: 2 }, () => {
  it('resumes on an empty disk with the same ids, retry queue, dead letters, duplicates and checkpoint', async (test) => {
    const api = await startReceiver(test);
    api.answer = ({ path }) => {
      const page = path.includes('after=7') ? { items: [], next: '7' } : { items: ['polled'], next: '7' };
      return { status: 200, headers: { 'content-type': 'application/json' }, body: JSON.stringify(page) };
    };
    const rig = await startRig(test, server, { ...QUICK, http: { format: 'single' } });
    const weir = await rig.replica(0);
    const poll = {
      url: api.url,
      interval: '100ms',
      records: 'body.items',
      cursor: { next: 'body.next', param: 'after' },
    };
    weir.configure({
      ...weir.spec,
      sources: [...weir.spec.sources, { name: 'api', topic: 'events', poll }],
      steps: [{ dedupe: 'value' }],
    });
    await weir.start();
    rig.receiver.answer = ({ records }) => ({ '"bad"': 400, '"failing"': 500 })[records[0]] ?? 200;
    await weir.post(['"bad"', '"failing"']);
    await until('it has failed', () => rig.receiver.requests.some(({ status }) => status === 500));
    await weir.post(['"good"']);
    const aside = async () => {
      const { sinks, deadLetters } = await weir.status();
      return [sinks[0].waitingRecords, sinks[0].lagRecords, deadLetters.records].join();
    };
    await until('both are set aside', async () => (await aside()) === '1,1,1');
    await until('the checkpoint is in use', () => api.requests.at(-1)?.path.includes('after=7'));
    rig.receiver.answer = () => 503;
    await weir.post(['"owed"']);
    await until('it has been tried', () =>
      rig.receiver.requests.some(({ records }) => records[0] === '"owed"'),
    );
    await weir.drain();
    await weir.loseDisk();

    api.requests.length = 0;
    await weir.start();
    assert.equal(await aside(), '1,2,1');
    await weir.post(['"good"', '"new"']);
    rig.receiver.answer = () => 200;
    await rig.allArrive(['"failing"', '"owed"', '"new"']);
    assert.deepEqual(rig.receiver.records.toSorted(), ['"failing"', '"good"', '"new"', '"owed"', '"polled"']);
    const ids = rig.receiver.requests.map(
      ({ records, headers }) => `${records[0]} ${String(headers['idempotency-key'])}`,
    );
    assert.equal(new Set(ids).size, 6);
    assert.match((await until('it polls', () => api.requests[0])).path, /after=7/);
  });

  it('shows and acknowledges an append only once it is in the bucket, and reads streams and tails back', async (test) => {
    const rig = await startRig(test, server, {
      ...QUICK,
      source: { ack: 'buffered', deliveredTimeout: '1s' },
      log: { size: '1Mi' },
    });
    const weir = await rig.start(0);
    const stream = `${weir.url}/v1/stream/chat`;
    const append = (body: string) => fetch(stream, { method: 'POST', headers: TEXT, body });
    const read = async (from = '-1') => {
      let text = '';
      for (let offset = from; ; ) {
        const response = await fetch(`${stream}?offset=${offset}`);
        assert.equal(response.status, 200);
        text += await response.text();
        offset = response.headers.get('stream-next-offset') as string;
        if (response.headers.has('stream-up-to-date')) return { text, offset };
      }
    };
    assert.equal((await fetch(stream, { method: 'PUT', headers: TEXT })).status, 201);
    for (let count = 0; count < 20; count++) {
      assert.equal((await append(`${count},`)).status, 204);
      await weir.send(10, { padding: 10_000 });
    }
    const before = await read();
    assert.equal(before.text, Array.from({ length: 20 }, (_, count) => `${count},`).join(''));

    weir.proxy.down = true;
    assert.equal((await append('never shown')).status, 503);
    assert.deepEqual(await read(before.offset), { ...before, text: '' });
    await weir.loseDisk();
    weir.proxy.down = false;
    await weir.start();
    assert.deepEqual(await read(), before);
    assert.equal((await append('end')).status, 204);
    assert.equal((await read()).text, `${before.text}end`);
    const tail = await runCommand(test, [
      'tail',
      'events',
      '--url',
      weir.url,
      '--from',
      'start',
      '--count',
      '190',
    ]);
    assert.deepEqual(tail.stdout.split('\n').slice(0, -1), rig.acknowledged.slice(0, 190));
  });

  it("starts a new sink at its startFrom in what has left the disk, and shares a sink's limits with an adopted log", async (test) => {
    const rig = await startRig(test, server, { ...QUICK, http: { format: 'single', concurrency: 2 } });
    await rig.receiver.stop();
    const [weir, gone] = await Promise.all([rig.start(0), rig.start(1)]);
    await Promise.all([weir.send(40), gone.send(40)]);
    await Promise.all([weir.drain().then(() => weir.loseDisk()), gone.stop()]);
    // A store gives an object's time in seconds.
    await sleep(2000);
    const late = await startReceiver(test);
    weir.configure({
      ...weir.spec,
      sinks: [...weir.spec.sinks, { name: 'late', startFrom: '1ms', http: { url: late.url } }],
    });
    const adopted = Promise.withResolvers<number>();
    rig.receiver.answer = () => adopted.promise.then(() => sleep(5, 200));
    await rig.receiver.start();
    await weir.start();
    await until('it has adopted', async () => (await weir.otherLog(1))?.state === 'adopted');
    adopted.resolve(0);
    const fresh = await weir.send();
    await rig.allArrive();
    assert.deepEqual(await late.received(5), fresh);
    assert.equal(rig.receiver.concurrentMax, 2);
    await gone.start();
    assert.equal((await fetch(`${gone.url}/v1/stream/chat`, { method: 'PUT', headers: TEXT })).status, 421);
  });

  it('adopts a log again whose cursors never reached the bucket, and whose adopter died at once', async (test) => {
    const rig = await startRig(test, server, QUICK);
    await rig.receiver.stop();
    /** Lets nothing but the first head through that has a state and describes the log up to `end`. */
    const start = async (ordinal: number, end: number) => {
      const weir = await rig.replica(ordinal);
      const isStored = async () => {
        const head = decodeHead(await rig.bucket.read('orders/3/head'), 3);
        return head.owner.replica === ordinal && head.state !== undefined && head.end >= end;
      };
      weir.proxy.decide = async ({ method, key }) =>
        method === 'PUT' && key.endsWith('3/head') && (await isStored().catch(() => false))
          ? 'reset'
          : undefined;
      return Object.assign(await weir.start(), { isStored });
    };
    const owner = await start(3, 0);
    await owner.send();
    await owner.loseDisk();
    const adopter = await start(0, 1);
    await until('it has stored a head', adopter.isStored);
    await adopter.kill();
    await Promise.all([rig.start(1), rig.receiver.start()]);
    await rig.allArrive(undefined, 30_000);
  });

  it('takes and delivers a backlog of ten times log.size', (test) => checkBacklog(test, server, 4));

  it('refuses intake once the backlog fills bucket.size, and takes it again', async (test) => {
    const rig = await startRig(test, server, {
      ...QUICK,
      log: { size: '1Mi' },
      bucket: { size: '4Mi', flushInterval: '1ms' },
    });
    await rig.receiver.stop();
    const weir = await rig.start(0);
    const isFull = async () => (await weir.status()).log.backlogBytes > 2.8 * 2 ** 20;
    while ((await weir.trySend(5, { padding: 10_000 })) || !(await isFull()));
    assert.ok((await weir.status()).log.backlogBytes < 4 * 2 ** 20);
    await rig.receiver.start();
    for (let count = 0; count < 60; count++) await weir.send(5, { padding: 10_000 });
    await rig.allArrive();
    await until(
      'delivered records have made way',
      async () => ((await weir.status()).bucket?.storedBytes as number) < 4 * 2 ** 20,
    );
  });

  it('takes over a disk with a backlog, compacted segments and a dead letter, in place', async (test) => {
    const rig = await startRig(test, server, { ...QUICK, log: { size: '1Mi' }, http: { format: 'single' } });
    const weir = await rig.replica(0);
    const { bucket: _, ...log } = weir.spec.log;
    weir.configure({ ...weir.spec, log });
    await weir.start();
    rig.receiver.answer = ({ records }) => (records[0] === '"bad"' ? 400 : 200);
    await weir.post(['"good"', '"bad"']);
    await until('there is a dead letter', async () => (await weir.status()).deadLetters.records === 1);
    await rig.receiver.stop();
    for (let count = 0; count < 60; count++) {
      await weir.send(1);
      await until(
        'it is taken',
        async () => (await weir.post([`"${'x'.repeat(50_000)}"`], { topic: 'unread' })).ok,
      );
    }
    await weir.stop();
    weir.configure(weir.spec);
    await weir.start();
    await weir.drain();
    await weir.loseDisk();
    await rig.receiver.start();
    await weir.start();
    await rig.allArrive();
    const { deadLetters, log: after } = await weir.status();
    assert.deepEqual([deadLetters.records, after.damagedBytes], [1, 0]);
  });

  it('leaves at once while the sink is down, and lets commands reach the log that it has left', async (test) => {
    const rig = await startRig(test, server, { ...QUICK, http: { format: 'single' } });
    const [leaving, staying] = await Promise.all([rig.start(1), rig.start(0)]);
    rig.receiver.answer = ({ records }) => (records[0] === '"bad"' ? 400 : 200);
    await leaving.post(['"good"', '"bad"']);
    await until('there is a dead letter', async () => (await leaving.status()).deadLetters.records === 1);
    await rig.receiver.stop();
    await leaving.send(7, { durable: true });
    const admin = ['--url', staying.adminUrl, '--log', '1'];
    const dead = (...args: string[]) => runCommand(test, ['dead', ...args, ...admin], '', ENVIRONMENT);
    assert.match((await dead('list')).stderr, /replica 1 has log 1/);
    await leaving.drain();
    assert.deepEqual((await leaving.status()).keepVolume, []);
    assert.equal(await leaving.stop(), 0);
    await until('its backlog is seen', async () => (await staying.otherLog(1))?.backlogRecords === 7);

    const inspected = await runCommand(
      test,
      ['log', 'inspect', leaving.file, '--replica', '1', '--json'],
      '',
      KEY_ENVIRONMENT,
    );
    const { intact, sinks, bucket } = JSON.parse(inspected.stdout);
    assert.deepEqual([intact, sinks[0].undeliveredRecords, bucket.logs], [true, 7, [0, 1]]);
    const keys = {
      AWS_ACCESS_KEY_ID: KEYS.accessKeyId,
      AWS_SECRET_ACCESS_KEY: KEYS.secretAccessKey,
      AWS_SESSION_TOKEN: '',
    };
    const exportArgs = [
      'log',
      'export',
      bucket.url,
      '--endpoint',
      rig.bucket.endpoint,
      '--undelivered',
      'out',
      '--replica',
    ];
    assert.equal(
      (await runCommand(test, [...exportArgs, '1'], '', keys)).stdout,
      `${rig.acknowledged.join('\n')}\n`,
    );
    assert.match(
      (await runCommand(test, [...exportArgs, '5'], '', keys)).stderr,
      /has no log 5: choose one of 0, 1/,
    );

    assert.match((await dead('list')).stdout, /bad/);
    assert.equal((await dead('replay', '--all')).code, 0);
    rig.receiver.answer = () => 200;
    await rig.receiver.start();
    await rig.allArrive([...rig.acknowledged, '"bad"']);
    await until('nothing is left', async () => {
      const log = await staying.otherLog(1);
      return log?.state === 'unowned' && log.backlogRecords + log.deadLetters === 0;
    });
    assert.equal(rig.receiver.records.length, 9);
  });

  it('deletes what nothing needs, late chunks and those of a log with no owner too, and then writes nothing', async (test) => {
    const rig = await startRig(test, server, { ...QUICK, log: { retention: '1s' } });
    await rig.receiver.stop();
    const [weir, gone] = await Promise.all([rig.start(0), rig.start(1)]);
    await weir.send();
    await gone.send();
    const chunks = await rig.bucket.keys();
    await gone.stop();
    await rig.receiver.start();
    await rig.allArrive();
    const isClean = async () => (await rig.bucket.keys()).join() === 'orders/0/head,orders/1/head';
    await until('only the heads are left', isClean);
    for (const Key of chunks.filter((key) => key.includes('/log/')))
      await rig.bucket.client.send(new PutObjectCommand({ Bucket: rig.bucket.name, Key, Body: 'late' }));
    await until('the late chunks are gone', isClean);
    // Time itself is the subject here: longer than takeoverAfter.
    const writes = weir.proxy.writes.length;
    await sleep(3000);
    assert.deepEqual(weir.proxy.writes.slice(writes), []);
  });
});
