import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { createAuthority, writeTlsFiles } from '../../support/certificates.ts';
import { numbered, required, unique } from '../../support/connectors.ts';
import { until } from '../../support/wait.ts';
import { scratchDirectory, startWeir } from '../../support/weir.ts';
import { BROKER, createTopic, server } from './broker.ts';
import { setScramUser } from './topic.ts';

const createScramUser = (bits: 256 | 512, password: string) =>
  setScramUser(BROKER, unique('user'), bits, password);

test('Kafka with SASL over TLS: each mechanism works, and mended secrets apply in place', async (t) => {
  const secret = (name: string) => ({
    file: join(server.secrets ?? required('WEIR_TEST_KAFKA_SECRETS'), name),
  });
  const [right, ca] = ['password', 'ca.pem'].map((name) => readFileSync(secret(name).file, 'utf8').trim());
  const wrong = 'not-the-password';
  const directory = scratchDirectory(t);
  const password = { file: join(directory, 'password') };
  writeFileSync(password.file, wrong);
  const trusted = writeTlsFiles(directory, { ca: (await createAuthority()).ca });
  const login = (mechanism: string, username: string) => ({
    brokers: [server.secure ?? required('WEIR_TEST_KAFKA_SECURE')],
    tls: { ...trusted, cert: secret('cert.pem'), key: secret('key.pem') },
    sasl: { mechanism, username, password },
  });
  const [input, first, second] = [await createTopic(t, 1), await createTopic(t, 1), await createTopic(t, 1)];
  await input.produce(numbered(10));
  const weir = await startWeir(t, {
    sources: [input.source(login('SCRAM-SHA-512', await createScramUser(512, right)))],
    sinks: [
      {
        name: 'a',
        kafka: { ...login('SCRAM-SHA-256', await createScramUser(256, right)), topic: first.name },
      },
      { name: 'b', kafka: { ...login('PLAIN', 'weir'), topic: second.name } },
    ],
  });
  let shown = '';
  const untilError = (cause: RegExp) =>
    until(`the status says ${cause}`, async () => {
      const status = await weir.status();
      shown += JSON.stringify(status);
      return cause.test(status.sources[0].error ?? '');
    });

  await untilError(/self.signed certificate/);
  writeTlsFiles(directory, { ca });
  await untilError(/authentication failed/i);
  writeFileSync(password.file, `${right}\n`);
  await input.allCommitted();
  assert.deepEqual([await first.consume(), await second.consume()], [numbered(10), numbered(10)]);
  shown += weir.stderr + (await weir.metrics());
  assert.ok(!shown.includes(right) && !shown.includes(wrong));
});
