// The one schema of a StreamPipeline: the types, `weir check` and the CRD all come from it.
import { z } from 'zod';
import { bucket } from './bucket.ts';
import { clusterFields } from './cluster.ts';
import { duration, name, size } from './fields.ts';
import { sink } from './sink.ts';
import { source } from './source.ts';
import { step } from './step.ts';

export const GROUP = 'weir.dev';
export const VERSION = 'v1alpha1';
export const KIND = 'StreamPipeline';

export const pipelineSpec = z
  .strictObject({
    sources: z.array(source).min(1).max(32).describe('Where events come from.'),
    steps: z.array(step).max(64).default([]).describe("What happens to each topic's records, in order."),
    sinks: z.array(sink).max(32).default([]).describe('Where records go, each sink at its own pace.'),
    discardSinks: z
      .array(name)
      .max(32)
      .default([])
      .describe(
        'Removed sinks whose backlog may be let go. Until a sink is named here, its backlog is kept.',
      ),
    log: z
      .strictObject({
        size: size.default('10Gi').describe("The most that a replica's log holds; in a cluster, its volume."),
        retention: duration.default('24h').describe('How long delivered records are kept for readers.'),
        termLength: size
          .default('16Mi')
          .describe('The length of each of the three terms in memory: a power of two, 64Ki to 1Gi.'),
        volume: z
          .boolean()
          .default(true)
          .describe(
            'Give each replica in a cluster a volume. false needs a bucket, and cannot change later.',
          ),
        bucket: bucket
          .optional()
          .describe('An S3-compatible bucket that holds a second copy of the log. The disk is then a cache.'),
        storageClassName: z.string().max(253).optional().describe("The volumes' storage class."),
      })
      .prefault({})
      .describe("Each replica's log."),
    backpressure: z
      .strictObject({
        pauseAbove: z.number().min(0.05).max(1).default(0.8).describe('The pressure that holds the gate.'),
        resumeBelow: z.number().min(0).max(1).default(0.65).describe('The pressure that opens it again.'),
      })
      .prefault({})
      .describe('When the gate is held, so that sources refuse or stop reading, and when it opens again.'),
    limits: z
      .strictObject({
        recordBytes: size.default('4Mi').describe('The largest record.'),
        requestBytes: size.default('16Mi').describe('The largest request, after decompression.'),
        connections: z.int().min(1).max(10_000_000).default(100_000).describe('The most open connections.'),
        streams: z.int().min(1).max(10_000_000).default(200_000).describe('The most streams.'),
      })
      .prefault({})
      .describe('What a replica refuses.'),
    detailedMetrics: z
      .boolean()
      .default(false)
      .describe('Also report histograms of how long requests take on their way into the log.'),
    ...clusterFields,
  })
  .describe('A durable intake: sources, steps, a log and sinks.');
export type PipelineSpec = z.output<typeof pipelineSpec>;

export const pipeline = z.strictObject({
  apiVersion: z.literal(`${GROUP}/${VERSION}`),
  kind: z.literal(KIND),
  metadata: z.looseObject({ name: z.string().min(1).max(253) }),
  spec: pipelineSpec,
});
export type Pipeline = z.output<typeof pipeline>;
