// What shared code may know of a connector. Each declares it beside its schema, so no other file lists kinds.
import type { z } from 'zod';

export interface SourceTraits {
  /** The protocol of its `port` field. A source without one pulls from elsewhere. */
  listensOn?: 'TCP' | 'UDP';
  /** A caller waits for each acknowledgement, so `deliveredTimeout` bounds it. */
  callerWaits?: boolean;
  /** It checks the source's `tokens`. */
  takesTokens?: boolean;
  /** Each request names its topic, so the source's `topic` has no effect. */
  namesTopics?: boolean;
  /** The topics that it writes without the source's `topic`, as names or globs. Default: the source's name. */
  defaultTopics?(fields: never): string[];
  /** The folder that it keeps in the data directory. */
  folder?: string;
}

export interface SinkTraits<Spec> {
  /** The file that it writes to, which may lie on the replica's volume. */
  outputPath?(spec: Spec): string;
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
