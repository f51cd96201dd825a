// What must hold on every store, behind a proxy that adds delay, 409s, 503s and lost replies.
import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import type { Server } from '../../servers/support/server.ts';
import { until } from '../../support/wait.ts';
import { startRig } from './rig.ts';

const ONE_BY_ONE = { http: { format: 'single' } };

export function describeFaults(store: string, server: Server) {
  describe(`the log in ${store}`, { concurrency: 2 }, () => {
    it('loses nothing when the process is killed under load and its disk deleted', async (test) => {
      const rig = await startRig(test, server);
      await rig.receiver.stop();
      const weir = await rig.start(0);
      for (let round = 0; round < 2; round++) {
        const stop = weir.load();
        await rig.moreAcknowledged(150);
        await weir.loseDisk();
        await stop();
        await weir.start();
      }
      await rig.receiver.start();
      await rig.allArrive();
      assert.equal((await weir.status()).sources[0].ack, 'replicated');
      assert.ok(Object.values(weir.proxy.faults).reduce((sum, count) => sum + count) > 0);
    });

    it('gives a frozen owner its log back, with what only its disk held, once and under the same ids', async (test) => {
      const rig = await startRig(test, server, ONE_BY_ONE);
      rig.receiver.answer = () => 503;
      const [owner, adopter] = await Promise.all([rig.start(1), rig.start(0)]);
      const replicated = await owner.send();
      owner.proxy.down = true;
      const onlyOnDisk = await owner.send(5, { durable: true });
      const { pid } = owner.process;
      const run = await until(
        'the sink has been tried',
        () => rig.receiver.requests[0]?.headers['idempotency-key'],
      );
      const late = owner.trySend();
      owner.process.kill('SIGSTOP');
      // A dead letter makes the adopter write at the positions that the frozen disk has used.
      rig.receiver.answer = ({ records }) => (records[0] === replicated[4] ? 400 : 200);
      await rig.allArrive(replicated.slice(0, 4));
      await until('the log is released', async () => {
        const log = await adopter.otherLog(1);
        return log?.state === 'unowned' && log.deadLetters === 1;
      });
      owner.proxy.down = false;
      owner.process.kill('SIGCONT');
      assert.equal(await late, undefined);
      await owner.send();
      await rig.allArrive(rig.acknowledged.filter((record) => record !== replicated[4]));
      assert.match(owner.stderr, /replica 0 has adopted log 1/);
      assert.equal(owner.process.pid, pid);
      assert.equal((await owner.status()).deadLetters.records, 1);
      for (const [index, record] of onlyOnDisk.entries()) {
        const ids = new Set(
          rig.receiver.requests
            .filter(({ records }) => records[0] === record)
            .map(({ headers }) => headers['idempotency-key']),
        );
        assert.equal(ids.size, 1);
        assert.match(String([...ids][0]), new RegExp(`^${String(run).slice(0, 16)}-\\d+-${index}$`));
      }
    });

    it('goes on when adopters die after their claim and in the middle of delivering', async (test) => {
      const rig = await startRig(test, server, { http: { format: 'single', concurrency: 2 } });
      await rig.receiver.stop();
      const owner = await rig.start(3);
      await owner.send(200);
      await owner.loseDisk();

      const first = await rig.replica(0);
      let headWrites = 0;
      first.proxy.faultChance = 0;
      first.proxy.decide = ({ method, key }) => {
        if (method === 'PUT' && key.endsWith('3/head') && ++headWrites === 2)
          return first.kill().then(() => 'reset');
        return undefined;
      };
      await first.start();
      await first.exited();

      const second = await rig.start(1);
      let dead = false;
      rig.receiver.answer = async () => {
        if (dead || rig.receiver.records.length < 50) return 200;
        await second.kill();
        return 503;
      };
      await rig.receiver.start();
      await second.exited();
      dead = true;
      assert.ok(rig.receiver.records.length < 200);
      await rig.start(2);
      await rig.allArrive();
    });

    it('lets one of two that adopt at once have the log', async (test) => {
      const rig = await startRig(test, server);
      await rig.receiver.stop();
      const owner = await rig.start(2);
      await owner.send(100);
      assert.equal(await owner.stop(), 0);
      await rig.receiver.start();
      const adopters = [await rig.replica(0), await rig.replica(1)];
      const claims = new Set<unknown>();
      const both = Promise.withResolvers<undefined>();
      for (const adopter of adopters) {
        adopter.proxy.decide = ({ method, key }) => {
          if (method !== 'PUT' || !key.endsWith('2/head')) return undefined;
          if (claims.add(adopter).size === 2) both.resolve(undefined);
          return both.promise;
        };
      }
      await Promise.all(adopters.map((adopter) => adopter.start()));
      await rig.allArrive();
      for (const adopter of adopters)
        await until('no backlog is seen', async () => (await adopter.otherLog(2))?.backlogRecords === 0);
      assert.equal(claims.size, 2);
      assert.equal(adopters.filter(({ stderr }) => stderr.includes('adopted a log')).length, 1);
      assert.equal(rig.receiver.records.length, 100);
    });

    it('ends the first of two processes with one ordinal, and keeps its disk for its return', async (test) => {
      const rig = await startRig(test, server);
      await rig.receiver.stop();
      const first = await rig.start(0);
      const stopFirst = first.load();
      await rig.moreAcknowledged(50);
      const second = await rig.start(0);
      const stopSecond = second.load();
      assert.equal(await first.exited(), 1);
      assert.match(first.stderr, /another process runs as replica 0/);
      await rig.moreAcknowledged(50);
      await Promise.all([stopFirst(), stopSecond()]);
      // These never leave the second disk until it comes back.
      second.proxy.down = true;
      await second.send(5, { durable: true });
      await second.kill();
      await first.start();
      await first.send();
      assert.equal(await first.stop(), 0);
      second.proxy.down = false;
      await second.start();
      await rig.receiver.start();
      await rig.allArrive();
    });

    it('gives other logs their turn when one has a record that always fails', async (test) => {
      const rig = await startRig(test, server);
      await rig.receiver.stop();
      const owners = await Promise.all([rig.start(1), rig.start(2)]);
      await owners[0].send(20);
      assert.equal((await owners[0].post(['"poison"'])).status, 200);
      for (const owner of owners) await owner.send(20);
      await Promise.all(owners.map((owner) => owner.loseDisk()));
      rig.receiver.answer = ({ records }) => (records.includes('"poison"') ? 500 : 200);
      await rig.receiver.start();
      const adopter = await rig.start(0);
      await rig.allArrive();
      await until('the stuck log is given up with its one record', async () => {
        const log = await adopter.otherLog(1);
        return log?.state === 'unowned' && log.backlogRecords === 1;
      });
      rig.receiver.answer = () => 200;
      await rig.allArrive(['"poison"']);
    });

    it('refuses replicated callers while the store is down, and serves durable ones', async (test) => {
      await checkOutage(test, server, 0);
    });
  });
}

export async function checkOutage(test: Parameters<typeof startRig>[0], server: Server, leastMs: number) {
  const rig = await startRig(test, server, { source: { deliveredTimeout: '2s' } });
  const [weir, other] = await Promise.all([rig.start(0), rig.start(1)]);
  await weir.send();
  const endMs = Date.now() + leastMs;
  weir.proxy.down = other.proxy.down = true;
  const timedOut = await weir.post(['"waits"']);
  assert.equal(timedOut.status, 503);
  assert.match(await timedOut.text(), /did not reach the bucket/);
  await until('callers are refused at once', async () =>
    /cannot be written/.test(await (await weir.post(['"refused"'])).text()),
  );
  do {
    assert.ok(await weir.trySend(20, { durable: true }));
    await rig.allArrive();
  } while (Date.now() < endMs);
  const refused = await weir.post(['"refused"']);
  assert.equal(refused.status, 503);
  assert.ok(refused.headers.has('retry-after'));
  const { bucket } = await weir.status();
  assert.ok(bucket?.error && bucket.lagBytes > 0 && bucket.lagSeconds > 2);
  assert.equal(await weir.metric('weir_bucket_up'), 0);

  await rig.receiver.stop();
  await weir.send(20, { durable: true });
  weir.proxy.down = other.proxy.down = false;
  await weir.send();
  await until('the bucket is up', async () => (await weir.metric('weir_bucket_up')) === 1);
  await weir.loseDisk();
  await rig.receiver.start();
  await rig.allArrive();
}
