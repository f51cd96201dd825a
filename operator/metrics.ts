import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { PipelineObject } from './kubernetes/resources.ts';

export interface MetricSources {
  isLeader(): boolean;
  queueDepth(): number;
  pipelines(): PipelineObject[];
}

export function operatorMetrics(sources: MetricSources) {
  const registry = new Registry();
  const registers = [registry];
  const gauge = (name: string, help: string, read: () => number) =>
    new Gauge({
      name,
      help,
      registers,
      collect() {
        this.set(read());
      },
    });
  /** Only the leader reports these, so that sums over the operator's replicas are right. */
  const perPipeline = (
    name: string,
    help: string,
    labels: string[],
    read: (pipeline: PipelineObject) => [string[], number][],
  ) =>
    new Gauge({
      name,
      help,
      registers,
      labelNames: ['pipeline_namespace', 'pipeline', ...labels],
      collect() {
        this.reset();
        for (const pipeline of sources.isLeader() ? sources.pipelines() : []) {
          const { namespace, name } = pipeline.metadata;
          for (const [values, value] of read(pipeline)) this.labels(namespace, name, ...values).set(value);
        }
      },
    });

  gauge('weir_operator_leader', '1 on the replica that reconciles.', () => Number(sources.isLeader()));
  gauge('weir_operator_queue_depth', 'Pipelines that wait to be reconciled.', () => sources.queueDepth());
  gauge('weir_operator_pipelines', 'Pipelines that the operator sees.', () => sources.pipelines().length);
  gauge('weir_operator_resident_bytes', 'Resident memory of the operator.', () => process.memoryUsage.rss());
  perPipeline(
    'weir_pipeline_condition',
    "1 while a pipeline's condition is true.",
    ['condition', 'reason'],
    ({ status }) =>
      (status?.conditions ?? []).map((condition) => [
        [condition.type, condition.reason],
        Number(condition.status === 'True'),
      ]),
  );
  perPipeline(
    'weir_pipeline_replicas',
    'Replicas, by state: desired or ready.',
    ['state'],
    ({ spec, status }) => [
      [['desired'], spec.replicas],
      [['ready'], status?.readyReplicas ?? 0],
    ],
  );
  perPipeline('weir_pipeline_kept_volumes', 'Volumes kept after their replica left.', [], ({ status }) => [
    [[], status?.keptVolumes?.length ?? 0],
  ]);
  return {
    registry,
    reconciles: new Counter({
      name: 'weir_operator_reconciles_total',
      help: 'Passes over a pipeline, by result: success, conflict or error.',
      labelNames: ['result'],
      registers,
    }),
    reconcileSeconds: new Histogram({
      name: 'weir_operator_reconcile_seconds',
      help: 'How long a pass over a pipeline takes.',
      buckets: [0.005, 0.05, 0.5, 5, 30],
      registers,
    }),
    apiRequests: new Counter({
      name: 'weir_operator_api_requests_total',
      help: 'Requests to the API server, watches apart. Code 0 is no reply.',
      labelNames: ['method', 'resource', 'code'],
      registers,
    }),
  };
}
