import { KEYS, makeBucket, startMinio } from '../../../servers/minio.ts';
import { startFront } from '../../../support/front.ts';
import { type SinkFixture, secretFile } from '../fixture.ts';

export default (async (scope) => {
  const server = await startMinio(scope);
  const [bucket, front] = [await makeBucket(server), await startFront(scope, server)];
  const keyId = secretFile(scope);
  let isDown = false;
  // A signature does not cover the key's id, so the front can trade it for MinIO's own.
  front.refuse = ({ headers }) => {
    if (!headers.authorization?.includes(keyId.value)) return 403;
    headers.authorization = headers.authorization.replace(keyId.value, KEYS.accessKeyId);
    return isDown ? 503 : undefined;
  };
  const login = {
    accessKeyId: keyId.ref,
    secretAccessKey: secretFile(scope, () => KEYS.secretAccessKey).ref,
  };
  return {
    spec: {
      s3: {
        url: `s3://${bucket.name}`,
        endpoint: front.url,
        ...login,
        compression: 'none',
        batchWait: '5ms',
      },
    },
    stored: async () => (await Promise.all((await bucket.keys()).map((name) => bucket.read(name)))).join(''),
    fail: () => (isDown = true),
    recover: () => (isDown = false),
    changeSecret: keyId.change,
  };
}) satisfies SinkFixture;
