// The laptop half of each guide. The test's own servers stand in for the guides' Docker containers.
import { test } from 'node:test';
import { KEYS } from '../servers/minio.ts';
import { PASSWORD, startPostgres } from '../servers/postgres.ts';
import { startSeaweedFs } from '../servers/seaweedfs.ts';
import { debian } from '../servers/support/install.ts';
import type { Server } from '../servers/support/server.ts';
import { startVictoriaLogs } from '../servers/victorialogs.ts';
import { runGuide } from '../support/guide.ts';

await debian('curl', 'curl');
await debian('openssl', 'openssl');
await debian('logger', 'bsdutils');

const asContainer = (server: Server) => ({
  'docker run': () => {},
  'docker stop': () => server.kill('SIGINT'),
  'docker start': () => server.start(),
});

test('the guide to webhooks runs as printed', (t) =>
  runGuide(
    t,
    'webhooks.md',
    ['On a laptop', 'When the application is down', 'When one event keeps failing'],
    {
      ports: [4438, 8080],
    },
  ));

test('the guide to logs runs as printed', async (t) => {
  const store = await startVictoriaLogs(t);
  await runGuide(t, 'logs.md', ['On a laptop', 'When the store is down', 'When a line cannot be parsed'], {
    ports: [5514],
    swaps: { '127.0.0.1:9428': store.address },
    instead: asContainer(store),
  });
});

test('the guide to stores runs as printed, with PostgreSQL', async (t) => {
  const database = await startPostgres(t);
  await runGuide(t, 'stores.md', ['On a laptop', 'When the database is down', 'When a row is refused'], {
    ports: [4437],
    swaps: { 5432: `${database.port}`, 'PASSWORD=secret': `PASSWORD=${PASSWORD}` },
    instead: asContainer(database),
  });
});

test('the guide to stores runs as printed, with S3', async (t) => {
  const store = await startSeaweedFs(t);
  await runGuide(t, 'stores.md', ['In S3'], {
    ports: [4437],
    swaps: {
      '127.0.0.1:9000': store.address,
      'KEY_ID=weir KEY=secret': `KEY_ID=${KEYS.accessKeyId} KEY=${KEYS.secretAccessKey}`,
    },
    instead: asContainer(store),
  });
});
