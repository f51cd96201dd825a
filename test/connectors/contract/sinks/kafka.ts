import type { SinkFixture } from '../fixture.ts';
import { startLoggedInKafka } from '../kafka.ts';

export default (async (scope) => {
  const { topic, proxy, fields, changeSecret } = await startLoggedInKafka(scope);
  return {
    spec: { kafka: { ...fields, topic: topic.name } },
    stored: async () => (await topic.consume()).join(),
    fail: () => proxy.refuse(true),
    recover: () => proxy.refuse(false),
    changeSecret,
  };
}) satisfies SinkFixture;
