// What shared code may know of a connector. Each declares it beside its schema, so no other file lists kinds.
import type { z } from 'zod';
import type { Secret } from '../fields.ts';

/** One of KEDA's own triggers, under KEDA's names. */
export interface LagScaler {
  type: string;
  metadata: Record<string, string | undefined>;
  /** The parameters of its TriggerAuthentication. */
  login: Record<string, string | Secret | undefined>;
}
/** A lag for each replica that is never reached, so that the trigger wakes a pipeline and does not scale it. */
export const LAG_TARGET = '1000000000000';
/** Gives a host:port as it is named from another namespace. */
export type QualifyAddress = (address: string) => string;

export interface SourceTraits {
  /** The protocol of its `port` field. A source without one pulls from elsewhere. */
  listensOn?: 'TCP' | 'UDP';
  /** A caller waits for each acknowledgement, so `deliveredTimeout` bounds it. */
  callerWaits?: boolean;
  /** Its callers cannot be told to try again, so what it has read waits for room in the log. */
  waitsForRoom?: boolean;
  /** How long its callers wait, where that is known. It is then the default of `deliveredTimeout`. */
  callerWaitsMs?(fields: never): number;
  /** It checks the source's `tokens`. */
  takesTokens?: boolean;
  /** Each request names its topic, so the source's `topic` has no effect. */
  namesTopics?: boolean;
  /** The topics that it writes without the source's `topic`, as names or globs. Default: the source's name. */
  defaultTopics?(fields: never): string[];
  /** What a gateway should take its port for, without TLS. Default: plain TCP or UDP. */
  speaks?: 'http' | 'grpc';
  /** For a source that pulls: what wakes a sleeping pipeline on its lag, or why nothing can with these fields. */
  lagScalers?(fields: never, qualify: QualifyAddress): LagScaler[] | string;
  /** The folder that it keeps in the data directory. */
  folder?: string;
}

export interface SinkTraits<Spec> {
  /** The file that it writes to, which may lie on the replica's volume. */
  outputPath?(spec: Spec): string;
  /** It is sent ranges of the log, in order, and has no retry queue. */
  takesRanges?: boolean;
  /** The CEL expressions of its `columns`. */
  columns?(spec: Spec): Record<string, string> | undefined;
}

export interface Kind<Schema extends z.ZodType, Traits> {
  schema: z.ZodOptional<Schema>;
  traits: Traits;
}

export function defineSource<Schema extends z.ZodType>(
  schema: Schema,
  traits: SourceTraits,
): Kind<Schema, SourceTraits> {
  return { schema: schema.optional(), traits };
}

export function defineSink<Schema extends z.ZodType>(
  schema: Schema,
  traits: SinkTraits<z.output<Schema>>,
): Kind<Schema, SinkTraits<z.output<Schema>>> {
  return { schema: schema.optional(), traits };
}

/** The kinds as optional fields, of which a source or a sink sets one. */
export function fieldsOf<Kinds extends Record<string, { schema: z.ZodType }>>(
  kinds: Kinds,
): { [Name in keyof Kinds]: Kinds[Name]['schema'] } {
  const entries = Object.entries(kinds).map(([name, { schema }]) => [name, schema]);
  return Object.fromEntries(entries) as { [Name in keyof Kinds]: Kinds[Name]['schema'] };
}
