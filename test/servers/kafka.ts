// Apache Kafka from Maven: one broker, or a cluster.
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createAuthority } from '../support/certificates.ts';
import type { Scope } from '../support/weir.ts';
import { debian, execute, maven } from './support/install.ts';
import { freePorts, type Server, startServer } from './support/server.ts';

type Settings = Record<string, string | number | boolean>;

/** Gives the class path. */
export async function install() {
  await debian('kcat', 'kcat');
  return maven('org.apache.kafka:kafka_2.13:4.4.0');
}

/** The quick compiler alone starts a broker in half the time. */
const JAVA_FLAGS = ['-Xmx512m', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'];
const CLUSTER_ID = Buffer.from('weir-test-broker').toString('base64url');

async function prepareBroker(directory: string, settings: Settings) {
  const java = [...JAVA_FLAGS, '-cp', await install()];
  const all = {
    'process.roles': 'broker,controller',
    'controller.listener.names': 'CONTROLLER',
    'log.dirs': join(directory, 'log'),
    'num.partitions': 4,
    'offsets.topic.num.partitions': 1,
    'group.initial.rebalance.delay.ms': 0,
    'broker.heartbeat.interval.ms': 500,
    'log.cleaner.dedupe.buffer.size': 4 << 20,
    'log.index.size.max.bytes': 1 << 20,
    'transaction.state.log.num.partitions': 1,
    'transaction.state.log.replication.factor': 1,
    'transaction.state.log.min.isr': 1,
    ...settings,
  };
  const file = join(directory, 'broker.properties');
  writeFileSync(
    file,
    Object.entries(all)
      .map(([name, value]) => `${name}=${value}\n`)
      .join(''),
  );
  await execute('java', [
    ...java,
    'kafka.tools.StorageTool',
    'format',
    '--cluster-id',
    CLUSTER_ID,
    '--config',
    file,
  ]);
  return { file: 'java', args: [...java, 'kafka.Kafka', file] };
}

const listsBrokers = (count: number) => async (server: Server) =>
  JSON.parse(await execute('kcat', ['-L', '-J', '-m', '2', '-b', server.address])).brokers.length >= count;

/** Writes the secrets of the SASL_SSL listener, and gives its settings. */
async function secureListener(directory: string): Promise<Settings> {
  const authority = await createAuthority('Broker authority');
  const { cert, key } = await authority.issue();
  const password = randomBytes(16).toString('hex');
  const files = {
    'ca.pem': authority.ca,
    'cert.pem': cert,
    'key.pem': key,
    'broker.pem': [key, cert, authority.ca].join('\n'),
    password,
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(directory, name), text);
  const modules = 'org.apache.kafka.common.security';
  const scram = `${modules}.scram.ScramLoginModule required;`;
  return {
    'listener.name.secure.sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-256,SCRAM-SHA-512',
    'listener.name.secure.plain.sasl.jaas.config': `${modules}.plain.PlainLoginModule required user_weir="${password}";`,
    'listener.name.secure.scram-sha-256.sasl.jaas.config': scram,
    'listener.name.secure.scram-sha-512.sasl.jaas.config': scram,
    'listener.name.secure.ssl.client.auth': 'required',
    'ssl.keystore.type': 'PEM',
    'ssl.keystore.location': join(directory, 'broker.pem'),
    'ssl.truststore.type': 'PEM',
    'ssl.truststore.location': join(directory, 'ca.pem'),
  };
}

/**
 * One broker, with a plain listener at its address and a SASL_SSL one at `secure`. The directory `secrets` has
 * `ca.pem`, a client's `cert.pem` and `key.pem`, and the `password` of the PLAIN user `weir`.
 */
export async function startKafka(scope: Scope) {
  const server = await startServer(scope, {
    name: 'kafka',
    ports: 3,
    prepare: async ({ ports: [plain, controller, secure], directory }) =>
      prepareBroker(directory, {
        'node.id': 1,
        'controller.quorum.voters': `1@127.0.0.1:${controller}`,
        listeners: `PLAINTEXT://127.0.0.1:${plain},CONTROLLER://127.0.0.1:${controller},SECURE://127.0.0.1:${secure}`,
        'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SECURE:SASL_SSL',
        'offsets.topic.replication.factor': 1,
        ...(await secureListener(directory)),
      }),
    ready: listsBrokers(1),
  });
  const { WEIR_TEST_KAFKA_SECURE, WEIR_TEST_KAFKA_SECRETS } = process.env;
  return Object.assign(server, {
    secure: server.given ? WEIR_TEST_KAFKA_SECURE : `${server.host}:${server.ports[2]}`,
    secrets: server.given ? WEIR_TEST_KAFKA_SECRETS : server.directory,
  });
}

/** Three brokers, each a controller too. A broker's node id is its index. */
export async function startKafkaCluster(scope: Scope) {
  const [plain, controllers] = [await freePorts(3), await freePorts(3)];
  const start = (id: number) =>
    startServer(scope, {
      name: 'kafka',
      own: true,
      ports: [plain[id]],
      prepare: ({ directory }) =>
        prepareBroker(directory, {
          'node.id': id,
          'controller.quorum.voters': controllers.map((port, at) => `${at}@127.0.0.1:${port}`).join(),
          listeners: `PLAINTEXT://127.0.0.1:${plain[id]},CONTROLLER://127.0.0.1:${controllers[id]}`,
          'offsets.topic.replication.factor': 3,
          'min.insync.replicas': 2,
          'broker.session.timeout.ms': 4000,
        }),
      ready: listsBrokers(3),
    });
  return Promise.all([0, 1, 2].map(start));
}
