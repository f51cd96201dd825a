import { z } from 'zod';
import { duration, exactlyOneOf, globs, name } from './fields.ts';
import { SINK_KINDS } from './connectors/registry.ts';
import { fieldsOf, type SinkTraits } from './connectors/traits.ts';
import { DURATION_PATTERN } from './units.ts';

const START_FROM_PATTERN = new RegExp(`^earliest$|${DURATION_PATTERN.source}`);

export type SinkKind = keyof typeof SINK_KINDS;
const KIND_NAMES = Object.keys(SINK_KINDS) as SinkKind[];

export const sink = exactlyOneOf(
  z.strictObject({
    name: name.describe(
      'Names the sink and its cursor. A sink whose name alone changes keeps its place in the log.',
    ),
    topics: globs
      .optional()
      .describe('Topics to take, as globs. With neither topics nor streams: everything but dead letters.'),
    streams: globs.optional().describe('Streams to take, as globs.'),
    startFrom: z
      .string()
      .max(32)
      .regex(START_FROM_PATTERN, 'expected earliest, or a duration such as 30m or 1h')
      .optional()
      .describe(
        'Where a sink that is new to the pipeline begins: at the oldest retained record (earliest), or this long ago (1h). Default: where the slowest other sink is.',
      ),
    retry: z
      .strictObject({
        maxAttempts: z
          .int()
          .min(1)
          .max(1_000_000)
          .optional()
          .describe('After this many failed tries of it alone.'),
        maxAge: duration.optional().describe('After it has been failing for this long.'),
      })
      .optional()
      .describe(
        'When a failing record becomes a dead letter. Default: never. Tries and time while the sink is down do not count, except with a concurrency of 1.',
      ),
    rateLimit: z
      .number()
      .min(0.001)
      .max(1_000_000)
      .optional()
      .describe('The most sends a second, for each replica. Retries count.'),
    ...fieldsOf(SINK_KINDS),
  }),
  KIND_NAMES,
);
export type SinkSpec = z.output<typeof sink>;
/** The spec of a sink that is known to be of this kind. */
export type SinkSpecOf<Kind extends SinkKind> = SinkSpec & { [Name in Kind]: NonNullable<SinkSpec[Name]> };

export function sinkKind(spec: SinkSpec): SinkKind {
  return KIND_NAMES.find((kind) => spec[kind] !== undefined) as SinkKind;
}

export function sinkTraits(spec: SinkSpec): SinkTraits<unknown> {
  return SINK_KINDS[sinkKind(spec)].traits;
}

export function takesRanges(spec: SinkSpec): boolean {
  return sinkTraits(spec).takesRanges ?? false;
}

/** The file that a sink writes to, if it writes to one. */
export function outputPathOf(spec: SinkSpec): string | undefined {
  return sinkTraits(spec).outputPath?.(spec[sinkKind(spec)]);
}
