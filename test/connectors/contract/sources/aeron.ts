import { freePort, startWeir } from '../../../support/weir.ts';
import { post, type SourceFixture } from '../fixture.ts';

/** Another sidecar publishes, and answers once the subscriber has reported the records as read. */
export default (async (scope) => {
  const [port, httpPort] = [await freePort(), await freePort()];
  await startWeir(scope, {
    sources: [{ name: 'in', ack: 'delivered', deliveredTimeout: '80s', http: { port: httpPort } }],
    sinks: [{ name: 'out', aeron: { address: `127.0.0.1:${port}`, termLength: '64Ki' } }],
  });
  return {
    spec: { aeron: { port } },
    send: (values) => post(`http://127.0.0.1:${httpPort}/v1/ingest/events`, `[${values.join()}]`),
  };
}) satisfies SourceFixture;
