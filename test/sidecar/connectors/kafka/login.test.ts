import assert from 'node:assert/strict';
import { createHmac, pbkdf2Sync } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { test } from 'node:test';
import { Writer } from '@platformatic/kafka';
import type { KafkaClusterSpec } from '../../../../crds/connectors/kafka.ts';
import { Cluster } from '../../../../sidecar/connectors/kafka/protocol/cluster.ts';
import type { Secrets } from '../../../../sidecar/base/secrets.ts';

const [HANDSHAKE, VERSIONS, AUTHENTICATE] = [17, 18, 36];
const YEAR_MS = 365n * 86_400_000n;

/** The broker's answer to the last of the client's messages. It proves that it knows the password. */
function scramAnswer(hash: string, [first, final]: string[]) {
  const challenge = `r=${first.split('r=')[1]}x,s=${btoa('salt')},i=4096`;
  if (!final) return challenge;
  const salted = pbkdf2Sync('hush', 'salt', 4096, hash === 'sha256' ? 32 : 64, hash);
  const key = createHmac(hash, salted).update('Server Key').digest();
  const signed = [first.slice(3), challenge, final.split(',p=')[0]].join();
  return `v=${createHmac(hash, key).update(signed).digest('base64')}`;
}

for (const [mechanism, hash] of [['PLAIN'], ['SCRAM-SHA-256', 'sha256'], ['SCRAM-SHA-512', 'sha512']]) {
  test(`with ${mechanism}, a session of a year is renewed after 20 days, not at once`, async (t) => {
    const messages: string[] = [];
    const broker = createServer((socket) => {
      socket
        .on('error', () => {})
        .on('data', (request: Buffer) => {
          const key = request.readInt16BE(4);
          const answer = Writer.create().appendInt32(request.readInt32BE(8)).appendInt16(0);
          if (key === VERSIONS) answer.appendInt32(1).appendInt16(AUTHENTICATE).appendInt16(1).appendInt16(1);
          if (key === VERSIONS || key === HANDSHAKE) answer.appendInt32(0);
          else {
            messages.push(request.toString('latin1', 18 + request.readInt16BE(12)));
            const bytes = Buffer.from(hash ? scramAnswer(hash, messages) : '');
            answer.appendInt16(-1).appendBytes(bytes, false).appendInt64(YEAR_MS);
          }
          socket.write(answer.prependLength().buffer);
        });
    });
    t.after(() => broker.close());
    await once(broker.listen(0, '127.0.0.1'), 'listening');
    const address = { host: '127.0.0.1', port: (broker.address() as AddressInfo).port };
    const spec = { brokers: [], sasl: { mechanism, username: 'weir', password: {} } };
    const secrets = { read: () => Buffer.from('hush') };
    const cluster = new Cluster(spec as unknown as KafkaClusterSpec, secrets as unknown as Secrets);
    t.after(() => cluster.close());

    const timers = t.mock.method(globalThis, 'setTimeout');
    await cluster.ask(address, async () => {});
    const longestMs = Math.max(...timers.mock.calls.map((call) => call.arguments[1] ?? 0));
    assert.equal(Math.round(longestMs / 86_400_000), 20);
    assert.equal(messages.length, hash ? 2 : 1);
  });
}
