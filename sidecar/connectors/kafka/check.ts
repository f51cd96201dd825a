import type { KafkaClusterSpec } from '../../../crds/connectors/kafka.ts';
import type { CheckContext, CheckSink, CheckSource } from '../../sdk/check.ts';
import { Cluster, errorId, KafkaError } from './protocol/cluster.ts';
import { addressOf } from './protocol/partitions.ts';

export const checkSource: CheckSource<'kafka'> = ({ kafka }, context) =>
  checkTopics(
    kafka,
    kafka.topics.filter((topic) => !/[*?]/.test(topic)),
    context,
  );

export const checkSink: CheckSink<'kafka'> = ({ kafka }, context) =>
  checkTopics(kafka, kafka.topic ? [kafka.topic] : [], context);

/** Each leader is asked too, since a broker often advertises an address that its clients cannot reach. */
async function checkTopics(
  spec: KafkaClusterSpec,
  names: string[],
  { secrets }: CheckContext,
): Promise<string> {
  const cluster = new Cluster(spec, secrets);
  try {
    const topics = [...(await cluster.describe(names))];
    const missing: string[] = [];
    for (const [name, { errorCode }] of topics) {
      if (errorId(errorCode) === 'UNKNOWN_TOPIC_OR_PARTITION') missing.push(name);
      else if (errorCode) throw new KafkaError(name, errorCode);
    }
    const leaders = topics.flatMap(([, topic]) => topic.leaders.filter((leader) => leader !== undefined));
    for (const leader of new Map(leaders.map((each) => [addressOf(each), each])).values())
      await cluster.ask(leader, async () => {});
    return `the cluster answered${missing.length > 0 ? `, but has no topic ${missing.join(', ')} yet` : ''}`;
  } finally {
    cluster.close();
  }
}
