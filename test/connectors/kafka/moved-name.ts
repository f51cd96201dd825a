import assert from 'node:assert/strict';
import { test } from 'node:test';
import { numbered, sorted } from '../../support/connectors.ts';
import { until } from '../../support/wait.ts';
import { freePort, startWeir } from '../../support/weir.ts';
import { createZone, forward, NEW_IP, OLD_IP } from '../moved-name/zone.ts';
import { createTopic, server } from './broker.ts';

test("old connections to Kafka follow a broker's name to its new address, with no error", async (t) => {
  const [{ env, move }, port, input, output] = [
    createZone(t),
    await freePort(),
    await createTopic(t, 1),
    await createTopic(t, 1),
  ];
  const [old, next] = [await forward(t, OLD_IP, port, server), await forward(t, NEW_IP, port, server)];
  const brokers = [`server.test:${port}`];
  const weir = await startWeir(
    t,
    {
      sources: [input.source({ brokers })],
      sinks: [{ name: 'out', kafka: { brokers, topic: output.name } }],
    },
    { env },
  );
  const sent: string[] = [];
  const copySome = async () => {
    const records = numbered(10, sent.length);
    sent.push(...records);
    await input.produce(records);
    await input.allCommitted();
  };
  await copySome();
  assert.deepEqual([old.size, next.size], [2, 0]);
  move();
  weir.process.kill('SIGUSR2');
  const loggedBefore = weir.stderr.length;
  await until('the source and the sink have moved', () =>
    copySome().then(() => old.size === 0 && next.size === 2),
  );
  assert.deepEqual(sorted(await output.consume()), sorted(sent));
  assert.doesNotMatch(weir.stderr.slice(loggedBefore), /no answer|cannot connect/);
});
