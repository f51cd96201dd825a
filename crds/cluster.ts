// The parts of a StreamPipeline that matter only in a cluster: some fields of its spec, and its status.
import { z } from 'zod';
import { duration, name } from './fields.ts';
import { DURATION_PATTERN, toMilliseconds } from './units.ts';

const REPLICAS_MAX = 1000;
/** The longest stabilization window that an HPA takes. */
const SCALE_IN_DELAY_MS_MAX = 3_600_000;

const REPLICA_BOUNDS = 'minReplicas must not exceed maxReplicas';
const autoscaling = z
  .strictObject({
    minReplicas: z
      .int()
      .min(0)
      .max(REPLICAS_MAX)
      .default(1)
      .describe('The fewest replicas. With 0, an idle pipeline sleeps.'),
    maxReplicas: z.int().min(1).max(REPLICAS_MAX).describe('The most replicas.'),
    targetPressure: z
      .int()
      .min(1)
      .max(90)
      .default(70)
      .describe('The ScalingPressure to aim for on each replica, where 100 is saturated.'),
    scaleInDelay: duration
      .refine(
        (delay) => !DURATION_PATTERN.test(delay) || toMilliseconds(delay) <= SCALE_IN_DELAY_MS_MAX,
        'expected at most 1h',
      )
      .default('5m')
      .describe('How long fewer replicas must have been enough before any leaves. At most 1h.'),
    idleAfter: duration
      .default('15m')
      .describe('With minReplicas: 0, how long a pipeline must be idle before it sleeps.'),
  })
  .refine((value) => value.minReplicas <= value.maxReplicas, REPLICA_BOUNDS)
  .meta({
    'x-kubernetes-validations': [{ rule: 'self.minReplicas <= self.maxReplicas', message: REPLICA_BOUNDS }],
  });
export type Autoscaling = z.output<typeof autoscaling>;

const QUANTITY_HELP = 'expected a quantity such as 500m, 2 or 512Mi';
const quantity = z.union(
  [
    z.int().min(0),
    z
      .string()
      .max(32)
      .regex(/^[0-9]+(\.[0-9]+)?(m|k|M|G|T|Ki|Mi|Gi|Ti)?$/, QUANTITY_HELP),
  ],
  QUANTITY_HELP,
);
const quantities = z.record(z.string().max(317), quantity).meta({ maxProperties: 16 });

const annotations = z.record(z.string().max(317), z.string().max(65_536)).meta({ maxProperties: 64 });

const service = z.strictObject({
  type: z
    .enum(['ClusterIP', 'NodePort', 'LoadBalancer'])
    .default('ClusterIP')
    .describe("The Service's type."),
  sources: z.array(name).min(1).max(32).describe('The sources whose ports it has, by name.'),
  annotations: annotations
    .optional()
    .describe("Annotations for the Service, such as a cloud's load balancer reads."),
  ipFamilyPolicy: z
    .enum(['SingleStack', 'PreferDualStack', 'RequireDualStack'])
    .default('PreferDualStack')
    .describe('As in a Service.'),
  externalTrafficPolicy: z.enum(['Cluster', 'Local']).optional().describe('As in a Service.'),
  loadBalancerClass: z.string().max(317).optional().describe('As in a Service.'),
  loadBalancerSourceRanges: z.array(z.string().max(64)).max(256).optional().describe('As in a Service.'),
});

export const clusterFields = {
  replicas: z
    .int()
    .min(0)
    .max(REPLICAS_MAX)
    .default(1)
    .describe(
      'The number of replicas; KEDA sets it under autoscaling. 0 drains them all, or with minReplicas: 0 is asleep.',
    ),
  autoscaling: autoscaling.optional().describe('Let KEDA set the number of replicas.'),
  service: service
    .optional()
    .describe('Make the Service <name>-external, with chosen sources and without the admin port.'),
  resources: z
    .strictObject({
      requests: quantities.optional().describe('What it reserves. Default: 100m of CPU and 192Mi of memory.'),
      limits: quantities
        .optional()
        .describe('What it may use. Default: 464Mi of memory plus the three terms.'),
    })
    .optional()
    .describe("The resources of Weir's container."),
  template: z
    .strictObject({
      metadata: z
        .strictObject({
          labels: z
            .record(z.string().max(317), z.string().max(63))
            .meta({ maxProperties: 64 })
            .optional()
            .describe('Labels for the pods.'),
          annotations: annotations.optional().describe('Annotations for the pods.'),
        })
        .optional()
        .describe("The pods' metadata."),
      spec: z
        .looseObject({
          containers: z
            .array(z.looseObject({ name: z.string().max(63).describe("The container's name.") }))
            .max(64)
            .optional()
            .describe("An application's containers. One named weir adjusts Weir's own."),
        })
        .optional()
        .describe('A pod spec, as in a Deployment. Containers are optional.'),
    })
    .optional()
    .describe('A pod template. Its containers run beside Weir, and reach it on localhost.'),
};

const text = z.string().max(4096);
const count = z.int().min(0);

const condition = z.object({
  type: text.describe('Ready, Configured, Delivering, Draining, Reachable, Autoscaling or Sleeping.'),
  status: z.enum(['True', 'False', 'Unknown']).describe('Whether the condition holds.'),
  reason: text.describe('The cause, in one word.'),
  message: text.describe('The cause, in a sentence.'),
  lastTransitionTime: text.describe('When the status last changed.'),
  observedGeneration: count.describe('The generation of the spec that this is about.'),
});
export type Condition = z.output<typeof condition>;

const scalingState = z.object({
  pressedSinceMs: count.optional().describe('Since when the pressure has asked for more replicas.'),
  trial: z
    .object({
      from: count.describe('The replicas before the step.'),
      to: count.describe('The replicas after it.'),
      sink: text.optional().describe('The sink that was behind. Without one, the intake is measured.'),
      recordsPerSecond: z.number().describe('The rate before the step.'),
      pressure: z.number().describe('The mean ScalingPressure before the step.'),
      startedAtMs: count.describe('When the step was asked for.'),
      runningSinceMs: count.optional().describe('Since when the new replicas have been measured.'),
      loadedSinceMs: count.optional().describe('Since when they have had load.'),
    })
    .optional()
    .describe('A step up that has yet to show a gain.'),
  limit: z
    .object({
      replicas: count.describe('The most replicas that were seen to help.'),
      sink: text.optional().describe('The sink that is the limit.'),
      failures: count.describe('The steps in a row that brought no gain.'),
      retryAtMs: count.describe('When a step up is tried again.'),
    })
    .optional()
    .describe('Set after a step up brought no gain.'),
});
export type ScalingState = z.output<typeof scalingState>;

export const pipelineStatus = z
  .object({
    observedGeneration: count.describe('The generation of the spec that the operator last saw.'),
    replicas: count.describe('The replicas that stay; those that are leaving do not count.'),
    readyReplicas: count.describe('Those of them that are ready.'),
    selector: text.describe("The label selector of the replicas' pods."),
    volumeSize: text.optional().describe('The size of the volumes, below which log.size cannot go.'),
    conditions: z.array(condition).max(16).describe('The state of the pipeline. Ready is the main one.'),
    keptVolumes: z
      .array(
        z.object({
          name: text.describe('The PersistentVolumeClaim.'),
          reason: text.describe('What it holds.'),
        }),
      )
      .max(REPLICAS_MAX)
      .optional()
      .describe('Volumes of replicas that have left, which were not deleted.'),
    unownedLogs: z
      .array(
        z.object({
          replica: count.describe('The ordinal whose log it is.'),
          backlogRecords: count.describe('The records that sinks are owed.'),
          backlogBytes: count.describe('Their size.'),
          adoptedBy: count.optional().describe('The replica that is delivering them for now.'),
        }),
      )
      .max(REPLICAS_MAX)
      .optional()
      .describe('Logs in the bucket that have a backlog and no replica of their own, as last seen.'),
    scaling: scalingState.optional().describe("The autoscaler's memory. Times are Unix milliseconds."),
  })
  .describe('What the operator sees.');
export type PipelineStatus = z.output<typeof pipelineStatus>;
