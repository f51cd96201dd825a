// MinIO, an S3-compatible store that syncs each object before it answers.
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { CreateBucketCommand, GetObjectCommand, paginateListObjectsV2, S3Client } from '@aws-sdk/client-s3';
import type { Scope } from '../support/weir.ts';
import { conda } from './support/install.ts';
import { type Server, startServer } from './support/server.ts';

export const KEYS = { accessKeyId: 'weirtest', secretAccessKey: 'weirtest-secret' };
/** Give this to Weir as its environment, and spread `KEY_FIELDS` into the spec. */
export const KEY_ENVIRONMENT = { KEY_ID: KEYS.accessKeyId, KEY: KEYS.secretAccessKey };
export const KEY_FIELDS = { accessKeyId: { env: 'KEY_ID' }, secretAccessKey: { env: 'KEY' } };

export const install = () => conda('minio-server=2025.01.20.14.49.07');

export const startMinio = (scope: Scope) =>
  startServer(scope, {
    name: 'minio',
    prepare: async ({ port }) => ({
      file: join(await install(), 'bin/minio'),
      args: ['server', 'objects', `--address=127.0.0.1:${port}`, '--certs-dir=certificates', '--quiet'],
      env: {
        MINIO_ROOT_USER: KEYS.accessKeyId,
        MINIO_ROOT_PASSWORD: KEYS.secretAccessKey,
        MINIO_BROWSER: 'off',
        MINIO_UPDATE: 'off',
      },
    }),
    ready: async ({ address }) => (await fetch(`http://${address}/minio/health/cluster`)).ok,
  });

/** A new, empty bucket, and a client of the test's own. */
export async function makeBucket(server: Server, name = `test-${randomUUID()}`) {
  const endpoint = `http://${server.address}`;
  const client = new S3Client({
    endpoint,
    forcePathStyle: true,
    region: 'us-east-1',
    credentials: { ...KEYS },
    defaultsMode: 'standard',
  });
  await client.send(new CreateBucketCommand({ Bucket: name }));
  return {
    name,
    endpoint,
    client,
    async keys(prefix = '') {
      const keys: string[] = [];
      for await (const page of paginateListObjectsV2({ client }, { Bucket: name, Prefix: prefix }))
        keys.push(...(page.Contents ?? []).map(({ Key }) => Key as string));
      return keys;
    },
    async read(key: string) {
      const { Body } = await client.send(new GetObjectCommand({ Bucket: name, Key: key }));
      return Buffer.from((await Body?.transformToByteArray()) ?? []);
    },
  };
}
