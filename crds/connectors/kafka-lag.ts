// How KEDA's Kafka scaler watches a source's consumer group while the pipeline sleeps.
import type { ClientTls, Secret } from '../fields.ts';
import { LAG_TARGET, type LagScaler, type QualifyAddress } from './traits.ts';

const MECHANISMS = {
  PLAIN: 'plaintext',
  'SCRAM-SHA-256': 'scram_sha256',
  'SCRAM-SHA-512': 'scram_sha512',
  OAUTHBEARER: 'oauthbearer',
};

interface Fields {
  brokers: string[];
  topics: string[];
  group: string;
  from: string;
  tls?: ClientTls;
  sasl?: {
    mechanism: keyof typeof MECHANISMS;
    username?: string;
    password?: Secret;
    oauth?: {
      tokenUrl: string;
      clientId: string;
      clientSecret: Secret;
      scope?: string;
      audience?: string;
      tls?: ClientTls;
    };
    extensions?: Record<string, string>;
  };
}

export function kafkaLagScalers(
  { brokers, topics, group, from, tls, sasl }: Fields,
  qualify: QualifyAddress,
): LagScaler[] | string {
  const { oauth, extensions } = sasl ?? {};
  if (sasl?.mechanism === 'OAUTHBEARER' && !oauth)
    return 'KEDA cannot log in with sasl.token: use sasl.oauth';
  if (oauth?.audience || oauth?.tls) return 'KEDA cannot ask for a token with oauth.audience or oauth.tls';
  // KEDA takes no glob. Without a topic it watches those for which the group has an offset.
  const watched = new Set(topics.map((topic) => (topic.includes('*') ? undefined : topic)));
  return [...watched].map((topic) => ({
    type: 'kafka',
    metadata: {
      bootstrapServers: brokers.map(qualify).join(),
      consumerGroup: group,
      topic,
      offsetResetPolicy: from,
      lagThreshold: LAG_TARGET,
      tls: tls && 'enable',
      sasl: sasl && MECHANISMS[sasl.mechanism],
    },
    login: {
      username: oauth?.clientId ?? sasl?.username,
      password: oauth?.clientSecret ?? sasl?.password,
      oauthTokenEndpointUri: oauth?.tokenUrl,
      scopes: oauth?.scope?.replaceAll(' ', ','),
      oauthExtensions:
        extensions &&
        Object.entries(extensions)
          .map((pair) => pair.join('='))
          .join(),
      ca: tls?.ca,
      cert: tls?.cert,
      key: tls?.key,
    },
  }));
}
