// What the fixtures of the Kafka source and sink share.
import { startKafka } from '../../servers/kafka.ts';
import { unique } from '../../support/connectors.ts';
import { until } from '../../support/wait.ts';
import type { Scope } from '../../support/weir.ts';
import { startKafkaProxy } from '../kafka/proxy.ts';
import { createTopicOn, setScramUser } from '../kafka/topic.ts';
import { secretFile } from './fixture.ts';

export async function startLoggedInKafka(scope: Scope) {
  const server = await startKafka(scope, { own: true });
  const [proxy, username, password] = [
    await startKafkaProxy(scope, server),
    unique('user'),
    secretFile(scope),
  ];
  await setScramUser(server.address, username, 256, password.value);
  return {
    proxy,
    topic: await createTopicOn(scope, [server.address], { partitions: 1 }),
    fields: {
      brokers: [proxy.address],
      sasl: { mechanism: 'SCRAM-SHA-256', username, password: password.ref },
    },
    changeSecret: async () => {
      const handOver = password.change();
      await setScramUser(server.address, username, 256, password.value);
      await until('the broker has the new password', () => proxy.logsIn(username, password.value));
      proxy.cut();
      return handOver;
    },
  };
}
