// Which pipelines may sleep, and how their pull sources wake them.
import type { LagScaler, QualifyAddress } from './connectors/traits.ts';
import type { PipelineSpec } from './pipeline.ts';
import { listeningPort, type SourceSpec, sourceKind, sourceTraits } from './source.ts';

export const SLEEP_RULES = {
  sources:
    'minReplicas cannot be 0 with a source that polls or listens on UDP: it could not wake the pipeline',
  application: 'minReplicas cannot be 0 with application containers: they would be stopped too',
};

export function maySleep({ autoscaling }: Pick<PipelineSpec, 'autoscaling'>): boolean {
  return autoscaling?.minReplicas === 0;
}

/** None for a source that a connection wakes. A string says why the source cannot wake the pipeline. */
export function lagScalersOf(source: SourceSpec, qualify: QualifyAddress): LagScaler[] | string {
  if (listeningPort(source)?.protocol === 'TCP') return [];
  const fields = source[sourceKind(source)] as never;
  return sourceTraits(source).lagScalers?.(fields, qualify) ?? 'it polls, or listens on UDP';
}
