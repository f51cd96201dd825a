import assert from 'node:assert/strict';
import { after, it } from 'node:test';
import { KEY_ENVIRONMENT, KEY_FIELDS, startMinio } from '../../servers/minio.ts';
import { PASSWORD, postgresUrl, sql, startPostgres } from '../../servers/postgres.ts';
import { startStoreProxy } from '../../support/store-proxy.ts';
import { until } from '../../support/wait.ts';
import { startRig } from './rig.ts';

const [minio, postgres] = await Promise.all([startMinio({ after }), startPostgres({ after })]);

it('lands each record once in PostgreSQL and S3 across adoptions, with a zombie running', async (test) => {
  const rig = await startRig(test, minio);
  const replica = async (ordinal: number) => {
    const lake = await startStoreProxy(test, rig.bucket.endpoint, { faultChance: 0.03, seed: ordinal });
    const s3 = { url: `s3://${rig.bucket.name}/lake`, endpoint: lake.endpoint, ...KEY_FIELDS };
    const sinks = [
      { name: 'lake', s3: { ...s3, compression: 'none', batchWait: '100ms' } },
      {
        name: 'table',
        // An owner that is frozen in a transaction holds its cursor row for `timeout`.
        postgres: {
          url: postgresUrl(postgres),
          password: { env: 'PASSWORD' },
          batchWait: '50ms',
          timeout: '4s',
        },
      },
    ];
    const weir = await rig.replica(ordinal, { spec: { sinks } });
    weir.options.env = { ...KEY_ENVIRONMENT, PASSWORD };
    return Object.assign(await weir.start(), { lake });
  };
  const [owner, adopter] = await Promise.all([replica(1), replica(0)]);
  const inTable = async () =>
    (await sql(postgres, "SELECT (value->>'n')::int AS n FROM events")).map(({ n }) => n as number);
  const inLake = async () => {
    const objects = await Promise.all((await rig.bucket.keys('lake/')).map((key) => rig.bucket.read(key)));
    return objects
      .join('')
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line).n as number);
  };
  const hasAll = async (records: string[]) => {
    const stores = [new Set(await inTable()), new Set(await inLake())];
    return records.every((record) => stores.every((numbers) => numbers.has(JSON.parse(record).n)));
  };
  const adoptions = () => adopter.stderr.split('released the adopted log').length - 1;

  const stop = owner.load();
  for (const zombie of ['cut off', 'frozen']) {
    await rig.moreAcknowledged(150);
    // One of its objects is on its way, and lands only after the adopter has done its work.
    const [isHeld, mayLand] = [Promise.withResolvers<void>(), Promise.withResolvers<undefined>()];
    owner.lake.decide = ({ method }) => (method === 'PUT' ? (isHeld.resolve(), mayLand.promise) : undefined);
    await isHeld.promise;
    await rig.moreAcknowledged(50);
    const before = adoptions();
    owner.proxy.down = true;
    const replicated = [...rig.acknowledged];
    await owner.send(20, { durable: true });
    if (zombie === 'frozen') owner.process.kill('SIGSTOP');
    await until('the adopter has delivered', async () => adoptions() > before && (await hasAll(replicated)));
    owner.process.kill('SIGCONT');
    mayLand.resolve(undefined);
    await owner.trySend(20, { durable: true });
    owner.proxy.down = false;
  }
  await rig.moreAcknowledged(50);
  await stop();
  await until('both stores have everything', () => hasAll(rig.acknowledged));
  assert.equal(await owner.stop(), 0);
  assert.equal(owner.stderr.split('starting again, to claim it back').length - 1 >= 2, true);
  for (const numbers of [await inTable(), await inLake()])
    assert.equal(numbers.length, new Set(numbers).size);
});
