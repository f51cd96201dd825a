// Replicas of one pipeline that share a bucket, each through a faulty proxy of its own.
import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import type { TestContext } from 'node:test';
import { KEY_ENVIRONMENT, KEY_FIELDS, makeBucket } from '../../servers/minio.ts';
import type { Server } from '../../servers/support/server.ts';
import { startReceiver } from '../../support/receiver.ts';
import { startStoreProxy } from '../../support/store-proxy.ts';
import { until } from '../../support/wait.ts';
import { defer, freePort, Weir } from '../../support/weir.ts';

export const FAULTY = { delayMs: 50, faultChance: 0.03 };

export const ENVIRONMENT = { ...KEY_ENVIRONMENT, WEIR_ADMIN_TOKEN: 'the-admin-token-of-the-tests' };

export interface RigOptions {
  proxy?: { delayMs?: number; faultChance?: number };
  log?: object;
  bucket?: object;
  source?: object;
  /** Fields of the http sink, or in `sinks` other sinks. */
  http?: object;
  spec?: object;
  args?: string[];
}

export async function startRig(test: TestContext, server: Server, shared: RigOptions = {}) {
  const bucket = await makeBucket(server);
  const receiver = await startReceiver(test, { port: await freePort() });
  const acknowledged: string[] = [];
  const replicas: Weir[] = [];
  let serial = 0;
  defer(test, () => {
    const { passed } = test as { passed?: boolean };
    if (passed === false) for (const { stderr } of replicas) test.diagnostic(stderr.slice(-4000));
  });

  /** Not started yet. */
  async function replica(ordinal: number, own: RigOptions = {}) {
    const options = { ...shared, ...own };
    const proxy = await startStoreProxy(test, bucket.endpoint, {
      ...(options.proxy ?? FAULTY),
      seed: replicas.length + 1,
    });
    const [port, durablePort] = [await freePort(), await freePort()];
    const args = ['--replica', `${ordinal}`, ...(options.args ?? [])];
    const weir = new Weir(test, await freePort(), { args, env: ENVIRONMENT });
    const connection = { url: `s3://${bucket.name}/orders`, endpoint: proxy.endpoint, ...KEY_FIELDS };
    const spec = {
      sources: [
        { name: 'web', http: { port }, ...options.source },
        { name: 'fast', ack: 'durable', http: { port: durablePort } },
      ],
      sinks: [{ name: 'out', topics: ['events'], http: { url: receiver.url, ...options.http } }],
      log: {
        size: '64Mi',
        termLength: '1Mi',
        bucket: { ...connection, flushInterval: '50ms', takeoverAfter: '2s', ...options.bucket },
        ...options.log,
      },
      ...options.spec,
    };
    weir.configure(spec);
    replicas.push(weir);
    const post = (records: string[], { topic = 'events', durable = false } = {}) =>
      fetch(`http://127.0.0.1:${durable ? durablePort : port}/v1/ingest/${topic}`, {
        method: 'POST',
        headers: { 'content-type': 'application/x-ndjson' },
        body: records.join('\n'),
      });
    /** One try with new records. Returns them if they were acknowledged. */
    const trySend = async (count = 5, { durable = false, padding = 0 } = {}) => {
      const records = Array.from({ length: count }, () =>
        JSON.stringify({ n: serial++, pad: 'x'.repeat(padding) }),
      );
      const response = await post(records, { durable }).catch(() => undefined);
      await response?.arrayBuffer().catch(() => {});
      if (response?.status !== 200) return undefined;
      for (const record of records) acknowledged.push(record);
      return records;
    };
    return Object.assign(weir, {
      proxy,
      spec,
      url: `http://127.0.0.1:${port}`,
      post,
      trySend,
      send: (...args: Parameters<typeof trySend>) =>
        until('a request is acknowledged', () => trySend(...args)),
      /** Callers that keep sending until the result is called. */
      load(callers = 4) {
        let running = true;
        defer(test, () => (running = false));
        const calls = Array.from({ length: callers }, async () => {
          while (running) if (!(await trySend())) await new Promise((resolve) => setTimeout(resolve, 50));
        });
        return () => ((running = false), Promise.all(calls));
      },
      async loseDisk() {
        await weir.kill();
        rmSync(weir.dataDirectory, { recursive: true });
      },
      otherLog: async (other: number) =>
        (await weir.status()).bucket?.logs.find(({ replica }) => replica === other),
      /** Resolves once the state as it is now is in the bucket, and the intake is closed. */
      async drain() {
        const headers = { authorization: `Bearer ${ENVIRONMENT.WEIR_ADMIN_TOKEN}` };
        assert.ok((await fetch(`${weir.adminUrl}/drain`, { method: 'POST', headers })).ok);
        await until('it is drained', async () => (await weir.status()).phase === 'drained');
      },
    });
  }

  return {
    bucket,
    receiver,
    acknowledged,
    replica,
    start: async (ordinal: number, own?: RigOptions) => (await replica(ordinal, own)).start(),
    async moreAcknowledged(count: number) {
      const wanted = acknowledged.length + count;
      await until(`${count} more records are acknowledged`, () => acknowledged.length >= wanted);
    },
    async allArrive(records = acknowledged, timeoutMs = 60_000) {
      assert.ok(records.length > 0);
      const missing = () => {
        const arrived = new Set(receiver.records);
        return records.filter((record) => !arrived.has(record));
      };
      await until('every acknowledged record has arrived', () => missing().length === 0, timeoutMs).catch(
        () =>
          assert.fail(
            `${missing().length} of ${records.length} are missing:\n${replicas.map(({ stderr }) => stderr).join('\n---\n')}`,
          ),
      );
    },
  };
}
