// The old address goes on answering, so only a new look-up can lead to the new one. Kafka's is in kafka/.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { redisCli, startRedis } from '../servers/redis.ts';
import { sinkTo } from '../support/connectors.ts';
import { Load } from '../support/load.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/wait.ts';
import { freePort, startWeir, Weir } from '../support/weir.ts';
import { createZone, forward, NEW_IP, OLD_IP } from './moved-name/zone.ts';

describe('a name that moves', { concurrency: 2 }, () => {
  test('is followed by the Redis source, once its connections are old', async (t) => {
    const [{ env, move }, port, receiver] = [createZone(t), await freePort(), await startReceiver(t)];
    const open = [];
    for (const ip of [OLD_IP, NEW_IP]) {
      const server = await startRedis(t, ['appendonly no']);
      await redisCli(server, 'xadd', 'jobs', '*', 'v', `at ${ip}`);
      open.push(await forward(t, ip, port, server));
    }
    const redis = { url: `redis://server.test:${port}`, streams: ['jobs'], field: 'v' };
    const weir = await startWeir(
      t,
      { sources: [{ name: 'jobs', redis }], sinks: [sinkTo(receiver)] },
      { env },
    );
    await receiver.received(1);
    move();
    weir.process.kill('SIGUSR2');
    assert.deepEqual(await receiver.received(2), [`at ${OLD_IP}`, `at ${NEW_IP}`]);
    const [old] = open;
    await until('the old connections are closed', () => old.size === 0);
  });

  test('is followed by the Aeron sink under load, which loses nothing', async (t) => {
    const [{ env, move }, port, httpPort, receiver] = [
      createZone(t),
      await freePort(),
      await freePort(),
      await startReceiver(t),
    ];
    const subscribers = [];
    for (const ip of [OLD_IP, NEW_IP]) {
      const spec = {
        sources: [{ name: 'in', ack: 'delivered', aeron: { port } }],
        sinks: [sinkTo(receiver)],
      };
      const subscriber = new Weir(t, await freePort(), { args: ['--bind', ip] });
      subscriber.configure(spec);
      subscribers.push(
        await Object.defineProperty(subscriber, 'adminUrl', {
          value: `http://${ip}:${subscriber.adminPort}`,
        }).start(),
      );
    }
    const weir = await startWeir(
      t,
      {
        sources: [{ name: 'web', http: { port: httpPort } }],
        sinks: [{ name: 'out', aeron: { address: `server.test:${port}` } }],
      },
      { env },
    );
    const [before, after] = subscribers.map(
      (each) => async () => (await each.status()).sources[0].acceptedRecords,
    );
    const load = new Load(t, [httpPort]);
    await until('the old address has records', before);
    move();
    await until('the new address has records', after);
    await load.stop();
    await load.expectDelivered(weir, receiver);
  });
});
