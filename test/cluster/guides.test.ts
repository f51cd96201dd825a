// The cluster half of each guide. Stand-ins on this machine play the application and the log store.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { delimiter, join } from 'node:path';
import { pipeline } from 'node:stream';
import { before, test } from 'node:test';
import { PASSWORD, sql, startPostgres } from '../servers/postgres.ts';
import type { Server } from '../servers/support/server.ts';
import { type GuideOptions, runGuide } from '../support/guide.ts';
import { defer, type Scope, scratchDirectory } from '../support/weir.ts';
import { install, inUrl, kubectl, newNamespace, setting } from './support/cluster.ts';
import { serve } from './support/traffic.ts';

const HOST = setting('WEIR_TEST_HOST', 'the address at which pods reach this machine');

before(() => install());

async function runInNewNamespace(scope: Scope, page: string, options: GuideOptions) {
  // kubectl takes each setting from the first file that has it, so this one changes only the namespace.
  const { contexts } = JSON.parse(await kubectl('config', 'view', '--minify', '--output=json'));
  const context = { ...contexts[0].context, namespace: await newNamespace(scope) };
  const file = join(scratchDirectory(scope), 'kubeconfig');
  const config = { 'current-context': 'guide', contexts: [{ name: 'guide', context }] };
  writeFileSync(file, JSON.stringify({ apiVersion: 'v1', kind: 'Config', ...config }));
  const env = { KUBECONFIG: [file, process.env.KUBECONFIG].join(delimiter) };
  await runGuide(scope, page, ['On a cluster'], { ...options, env, timeoutMs: 330_000 });
}

/** Lets pods reach a server that listens on loopback. Gives the address for them. */
async function expose(scope: Scope, { host, port }: Server) {
  const relay = createServer((socket) => pipeline(socket, connect(port, host), socket, () => {}));
  await once(relay.listen(0, HOST), 'listening');
  defer(scope, () => relay.close());
  return `${inUrl(HOST)}:${(relay.address() as AddressInfo).port}`;
}

async function startReceiver(scope: Scope) {
  const bodies: string[] = [];
  return { bodies, url: await serve(scope, (body) => (bodies.push(body), 200)) };
}

test('the guide to webhooks runs as printed', async (t) => {
  const { bodies, url } = await startReceiver(t);
  await runInNewNamespace(t, 'webhooks.md', {
    ports: [4438],
    swaps: { 'http://application:8080': url },
    earlier: ['export GITHUB_SECRET', 'export APP_SECRET', 'github()'],
  });
  assert.deepEqual(bodies, ['{"action":"opened","issue":{"number":3}}']);
});

test('the guide to logs runs as printed', async (t) => {
  const { bodies, url } = await startReceiver(t);
  await runInNewNamespace(t, 'logs.md', {
    ports: [5514],
    swaps: { 'http://victorialogs:9428': url },
    earlier: ['weir init', 'log()'],
  });
  assert.equal(bodies.length, 1);
});

test('the guide to stores runs as printed', async (t) => {
  const database = await startPostgres(t);
  await runInNewNamespace(t, 'stores.md', {
    ports: [4437],
    swaps: { 'database:5432': await expose(t, database), 'PASSWORD=secret': `PASSWORD=${PASSWORD}` },
  });
  assert.deepEqual(await sql(database, 'SELECT value FROM events'), [{ value: { id: 7, total: 42 } }]);
});
