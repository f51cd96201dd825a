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

/** Writes the secrets of the listeners that need a login, and gives their settings. */
async function loginSettings(directory: string): Promise<Settings> {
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
  const logins = {
    plain: `plain.PlainLoginModule required user_weir="${password}";`,
    'scram-sha-256': 'scram.ScramLoginModule required;',
    'scram-sha-512': 'scram.ScramLoginModule required;',
    // It checks a token's subject and expiry, but no signature.
    oauthbearer: 'oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";',
  };
  const modules = ['secure', 'proxied'].flatMap((listener) =>
    Object.entries(logins).map(([mechanism, module]) => [
      `listener.name.${listener}.${mechanism}.sasl.jaas.config`,
      `org.apache.kafka.common.security.${module}`,
    ]),
  );
  return {
    ...Object.fromEntries(modules),
    'sasl.enabled.mechanisms': Object.keys(logins).join().toUpperCase(),
    // A session then ends when its token expires.
    'listener.name.proxied.oauthbearer.connections.max.reauth.ms': 3_600_000,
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
 * A third listener wants SASL without TLS, and advertises `proxied.port`, where a test can put a proxy.
 */
export async function startKafka(scope: Scope, { own = false } = {}) {
  const server = await startServer(scope, {
    name: 'kafka',
    own,
    ports: 5,
    async prepare({ ports: [plain, controller, secure, behindProxy, proxy], directory }) {
      const listeners = (proxied: number) =>
        Object.entries({ PLAINTEXT: plain, CONTROLLER: controller, SECURE: secure, PROXIED: proxied })
          .map(([name, port]) => `${name}://127.0.0.1:${port}`)
          .join();
      return prepareBroker(directory, {
        'node.id': 1,
        'controller.quorum.voters': `1@127.0.0.1:${controller}`,
        listeners: listeners(behindProxy),
        'advertised.listeners': listeners(proxy),
        'listener.security.protocol.map':
          'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SECURE:SASL_SSL,PROXIED:SASL_PLAINTEXT',
        'offsets.topic.replication.factor': 1,
        ...(await loginSettings(directory)),
      });
    },
    ready: listsBrokers(1),
  });
  const { WEIR_TEST_KAFKA_SECURE, WEIR_TEST_KAFKA_SECRETS } = process.env;
  return Object.assign(server, {
    secure: server.given ? WEIR_TEST_KAFKA_SECURE : `${server.host}:${server.ports[2]}`,
    secrets: server.given ? WEIR_TEST_KAFKA_SECRETS : server.directory,
    proxied: { brokerPort: server.ports[3], port: server.ports[4] },
  });
}
export type KafkaServer = Awaited<ReturnType<typeof startKafka>>;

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
