import type { SinkFixture } from '../fixture.ts';
import { startGuardedReceiver } from '../receiver.ts';

export default (async (scope) => {
  const { url, headers, ...rest } = await startGuardedReceiver(scope);
  return {
    spec: { otlp: { endpoint: url, headers } },
    request: (stringValue) => ({
      path: '/v1/logs',
      body: JSON.stringify({ resourceLogs: [{ scopeLogs: [{ logRecords: [{ body: { stringValue } }] }] }] }),
    }),
    ...rest,
  };
}) satisfies SinkFixture;
