import { status } from '@grpc/grpc-js';
import { startGrpcReceiver } from '../../../support/grpc-receiver.ts';
import { type SinkFixture, secretFile } from '../fixture.ts';

export default (async (scope) => {
  const [receiver, token] = [await startGrpcReceiver(scope), secretFile(scope)];
  let isDown = false;
  receiver.answer = ({ metadata }) => {
    if (isDown) return { code: status.UNAVAILABLE };
    return metadata.get('authorization')[0] === token.value ? undefined : { code: status.UNAUTHENTICATED };
  };
  return {
    spec: {
      grpc: { address: `127.0.0.1:${receiver.port}`, headers: [{ name: 'authorization', ...token.ref }] },
    },
    stored: () => receiver.taken.map(({ body }) => body).join(),
    fail: () => (isDown = true),
    recover: () => (isDown = false),
    changeSecret: token.change,
  };
}) satisfies SinkFixture;
