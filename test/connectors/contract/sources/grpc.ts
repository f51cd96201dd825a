import { GrpcClient } from '../../../support/grpc.ts';
import { freePort } from '../../../support/weir.ts';
import { type SourceFixture, secretFile } from '../fixture.ts';

export default (async (scope) => {
  const [port, token] = [await freePort(), secretFile(scope)];
  return {
    spec: { grpc: { port }, tokens: [{ name: 'app', ...token.ref }] },
    send(values) {
      const client = new GrpcClient(port, { token: token.value });
      return client.publish('events', values).finally(() => client.close());
    },
    changeSecret: token.change,
  };
}) satisfies SourceFixture;
