// What a start refuses, and why.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { after, describe, it } from 'node:test';
import { KEY_ENVIRONMENT, startMinio } from '../../servers/minio.ts';
import type { StoreRequest } from '../../support/store-proxy.ts';
import { until } from '../../support/wait.ts';
import { startRig } from './rig.ts';

const server = await startMinio({ after });
const QUICK = { proxy: {} };

describe('a start with a bucket', { concurrency: 2 }, () => {
  it('names wrong keys, a missing bucket and each missing permission', async (test) => {
    const rig = await startRig(test, server, QUICK);
    const weir = await rig.replica(0);
    for (const wrong of [{ KEY: 'wrong' }, { KEY_ID: 'nobody' }]) {
      weir.options.env = { ...KEY_ENVIRONMENT, ...wrong };
      weir.stderr = '';
      await assert.rejects(weir.start(), /exited with 1.*does not accept the keys/s);
    }
    const elsewhere = await rig.replica(0, { bucket: { url: 's3://no-such-bucket/orders' } });
    await assert.rejects(elsewhere.start(), /s3:\/\/no-such-bucket\/orders: the bucket does not exist/);

    weir.options.env = KEY_ENVIRONMENT;
    const permissionOf = ({ method, key }: StoreRequest) =>
      ({ PUT: 'PutObject', DELETE: 'DeleteObject', GET: key ? 'GetObject' : 'ListBucket' })[method];
    for (const permission of ['ListBucket', 'PutObject', 'GetObject', 'DeleteObject']) {
      weir.proxy.decide = (request) =>
        permissionOf(request) === permission ? { status: 403, code: 'AccessDenied' } : undefined;
      await assert.rejects(weir.start(), new RegExp(`the keys lack the permission s3:${permission}`));
    }
    assert.ok(!(await rig.bucket.keys()).some((key) => key.endsWith('head')));
  });

  it('refuses a store that ignores either kind of conditional write', async (test) => {
    const rig = await startRig(test, server, QUICK);
    for (const header of ['If-None-Match', 'If-Match']) {
      const weir = await rig.replica(0);
      weir.proxy.ignoredHeader = header.toLowerCase();
      await assert.rejects(
        weir.start(),
        new RegExp(`ignores conditional writes.* in spite of (an )?${header}`),
      );
    }
    assert.deepEqual(await rig.bucket.keys(), []);
  });

  it("refuses another pipeline's log, and does not adopt it", async (test) => {
    const rig = await startRig(test, server, QUICK);
    await rig.receiver.stop();
    const owner = await rig.start(0);
    await owner.send();
    await owner.stop();
    const head = await rig.bucket.read('orders/0/head');
    const [same, beside] = [await rig.replica(0), await rig.replica(1)];
    for (const { file } of [same, beside])
      writeFileSync(
        file,
        readFileSync(file, 'utf8').replace('"name": "test"', '"name": "test", "namespace": "other"'),
      );
    await assert.rejects(same.start(), /belongs to the pipeline default\/test, not to other\/test/);
    await beside.start();
    await until('it has looked', async () => (await beside.status()).bucket?.scannedAt);
    assert.match(beside.stderr, /log 0 in the bucket will not be adopted/);
    assert.deepEqual(await rig.bucket.read('orders/0/head'), head);
  });

  it('refuses to leave a bucket, or change it, while records may be only there', async (test) => {
    const rig = await startRig(test, server, { ...QUICK, log: { size: '1Mi' } });
    await rig.receiver.stop();
    const weir = await rig.start(0);
    for (let count = 0; count < 30; count++) await weir.send(5, { padding: 10_000 });
    assert.equal(await weir.stop(), 0);
    const { bucket, ...log } = weir.spec.log;
    weir.configure({ ...weir.spec, log });
    await assert.rejects(weir.start(), /was last run with log.bucket/);
    weir.configure({ ...weir.spec, log: { ...log, bucket: { ...bucket, url: `${bucket.url}-2` } } });
    await assert.rejects(weir.start(), /the bucket has no log 0/);

    weir.configure(weir.spec);
    await rig.receiver.start();
    await weir.start();
    await rig.allArrive();
    assert.equal(await weir.stop(), 0);
    weir.configure({ ...weir.spec, log });
    await weir.start();
    assert.equal((await weir.status()).bucket, undefined);
    await rig.receiver.stop();
    await weir.send();
    await weir.stop();

    weir.configure(weir.spec);
    await weir.start();
    await weir.drain();
    await weir.loseDisk();
    await rig.receiver.start();
    await weir.start();
    await rig.allArrive();
    assert.equal(rig.receiver.records.length, rig.acknowledged.length);
  });
});
