import type { SinkFixture } from '../fixture.ts';
import { startGuardedReceiver } from '../receiver.ts';

export default (async (scope) => {
  const { url, headers, ...rest } = await startGuardedReceiver(scope);
  return { spec: { http: { url, headers } }, ...rest };
}) satisfies SinkFixture;
