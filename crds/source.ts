import { z } from 'zod';
import { duration, exactlyOneOf, name, SECRET_KINDS, secretFields, topic } from './fields.ts';
import { SOURCE_KINDS } from './connectors/registry.ts';
import { fieldsOf, type SourceTraits } from './connectors/traits.ts';

export type SourceKind = keyof typeof SOURCE_KINDS;
const KIND_NAMES = Object.keys(SOURCE_KINDS) as SourceKind[];

const ackLevel = z.enum(['buffered', 'durable', 'replicated', 'delivered']);
export type AckLevel = z.output<typeof ackLevel>;

const token = exactlyOneOf(
  z.strictObject({
    name: name.describe('The name under which /status counts the backlog of what is sent with this token.'),
    scopes: z
      .array(z.enum(['read', 'write']))
      .min(1)
      .max(2)
      .default(['write'])
      .describe('What the token may do.'),
    ...secretFields,
  }),
  SECRET_KINDS,
);
export type TokenSpec = z.output<typeof token>;

export const source = exactlyOneOf(
  z.strictObject({
    name: name.describe('Names the source in metrics, logs and /status.'),
    ack: ackLevel
      .optional()
      .describe(
        'When a record is acknowledged. Default: delivered for kafka, redis and poll, else replicated with log.bucket and durable without.',
      ),
    deliveredTimeout: duration
      .optional()
      .describe(
        'How long an http, webhook, grpc or tcp request waits for the sinks with ack: delivered, and for log.bucket. Default: 20s; for a webhook, less than its providers wait.',
      ),
    topic: topic
      .optional()
      .describe(
        "The topic that a tcp, syslog, kafka, redis, poll or aeron source writes to. Default: the Kafka topic, the Redis key, or else the source's name.",
      ),
    tokens: z
      .array(token)
      .min(1)
      .max(64)
      .optional()
      .describe('Bearer tokens for an http or grpc source. Without them the source is open.'),
    ...fieldsOf(SOURCE_KINDS),
  }),
  KIND_NAMES,
);
export type SourceSpec = z.output<typeof source>;
/** The spec of a source that is known to be of this kind. */
export type SourceSpecOf<Kind extends SourceKind> = SourceSpec & {
  [Name in Kind]: NonNullable<SourceSpec[Name]>;
};

export function sourceKind(spec: SourceSpec): SourceKind {
  return KIND_NAMES.find((kind) => spec[kind] !== undefined) as SourceKind;
}

export function sourceTraits(spec: SourceSpec): SourceTraits {
  return SOURCE_KINDS[sourceKind(spec)].traits;
}

/** The names of the kinds that have a trait, for rules and messages. */
export function sourceKindsWith(trait: keyof SourceTraits): SourceKind[] {
  return KIND_NAMES.filter((kind) => SOURCE_KINDS[kind].traits[trait]);
}

export interface ListeningPort {
  kind: SourceKind;
  port: number;
  protocol: 'TCP' | 'UDP';
}

export function listeningPort(spec: SourceSpec): ListeningPort | undefined {
  const kind = sourceKind(spec);
  const fields = spec[kind];
  const isUdp = fields && 'protocol' in fields && fields.protocol === 'udp';
  const protocol = isUdp ? 'UDP' : sourceTraits(spec).listensOn;
  return protocol && fields && 'port' in fields ? { kind, port: fields.port, protocol } : undefined;
}

/** Pull sources wait for delivery, so that backlog stays in the broker, where new replicas can share it. */
export function ackLevelOf(spec: SourceSpec, hasBucket = false): AckLevel {
  if (spec.ack) return spec.ack;
  if (!sourceTraits(spec).listensOn) return 'delivered';
  return hasBucket ? 'replicated' : 'durable';
}
