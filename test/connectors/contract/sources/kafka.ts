import type { SourceFixture } from '../fixture.ts';
import { startLoggedInKafka } from '../kafka.ts';

export default (async (scope) => {
  const { topic, fields, changeSecret } = await startLoggedInKafka(scope);
  return {
    spec: { kafka: topic.source(fields).kafka },
    send: (values) => topic.produce(values).then(() => topic.allCommitted(90_000)),
    changeSecret,
  };
}) satisfies SourceFixture;
