import { freePort } from '../../../support/weir.ts';
import { post, type SourceFixture, secretFile } from '../fixture.ts';

export default (async (scope) => {
  const [port, token] = [await freePort(), secretFile(scope)];
  return {
    spec: { http: { port }, tokens: [{ name: 'app', ...token.ref }] },
    send: (values) =>
      post(`http://127.0.0.1:${port}/v1/ingest/events`, `[${values.join()}]`, {
        authorization: `Bearer ${token.value}`,
      }),
    changeSecret: token.change,
  };
}) satisfies SourceFixture;
