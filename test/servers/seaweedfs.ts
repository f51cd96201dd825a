// SeaweedFS, a second S3-compatible store. It takes the same keys and `makeBucket` as MinIO.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PutObjectCommand } from '@aws-sdk/client-s3';
import type { Scope } from '../support/weir.ts';
import { KEYS, makeBucket } from './minio.ts';
import { conda } from './support/install.ts';
import { startServer } from './support/server.ts';

export const install = () => conda('seaweedfs=4.18');

export const startSeaweedFs = (scope: Scope) =>
  startServer(scope, {
    name: 'seaweedfs',
    ports: 8,
    async prepare({ ports, directory }) {
      const credentials = [{ accessKey: KEYS.accessKeyId, secretKey: KEYS.secretAccessKey }];
      const identity = { name: 'tests', credentials, actions: ['Admin', 'Read', 'Write', 'List'] };
      writeFileSync(join(directory, 'identities.json'), JSON.stringify({ identities: [identity] }));
      const listeners = ['s3', 'master', 'volume', 'filer'].flatMap((part, index) => [
        [`${part}.port`, ports[2 * index]],
        [`${part}.port.grpc`, ports[2 * index + 1]],
      ]);
      const settings = {
        ...Object.fromEntries(listeners),
        dir: directory,
        ip: '127.0.0.1',
        'ip.bind': '127.0.0.1',
        'master.telemetry': false,
        // Each bucket takes several volumes of its own.
        'master.volumeSizeLimitMB': 64,
        'volume.max': 1000,
        filer: true,
        'filer.localSocket': join(directory, 'filer.socket'),
        s3: true,
        's3.config': 'identities.json',
        's3.localSocket': join(directory, 's3.socket'),
        's3.port.iceberg': 0,
      };
      const flags = Object.entries(settings).map(([name, value]) => `-${name}=${String(value)}`);
      return { file: join(await install(), 'bin/weed'), args: ['server', ...flags] };
    },
    async ready(server) {
      const { client, name } = await makeBucket(server);
      return client.send(new PutObjectCommand({ Bucket: name, Key: 'ready', Body: Buffer.alloc(100_000) }));
    },
  });
