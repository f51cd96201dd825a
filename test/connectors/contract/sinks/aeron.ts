import { freePort, startWeir } from '../../../support/weir.ts';
import type { SinkFixture } from '../fixture.ts';

/** Another sidecar subscribes, and prints what it gets. */
export default (async (scope) => {
  const port = await freePort();
  const subscriber = await startWeir(scope, {
    sources: [{ name: 'in', aeron: { port } }],
    sinks: [{ name: 'out', stdout: {} }],
  });
  return {
    spec: { aeron: { address: `127.0.0.1:${port}`, termLength: '64Ki' } },
    stored: () => subscriber.stdout,
    fail: () => subscriber.stop(),
    recover: () => subscriber.start(),
  };
}) satisfies SinkFixture;
