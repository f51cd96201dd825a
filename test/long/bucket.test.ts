import { after, it } from 'node:test';
import { checkBacklog } from '../connectors/bucket/backlog.ts';
import { checkOutage } from '../connectors/bucket/faults.ts';
import { startMinio } from '../servers/minio.ts';
import { startSeaweedFs } from '../servers/seaweedfs.ts';

const minio = await startMinio({ after });

it('takes and delivers 640 MiB through a log of 64Mi, in 256Mi of memory', (test) =>
  checkBacklog(test, minio, 64));

it('loses nothing while MinIO is down for a minute', (test) => checkOutage(test, minio, 60_000));

it('loses nothing while SeaweedFS is down for a minute', async (test) =>
  checkOutage(test, await startSeaweedFs(test), 60_000));
