// The objects by which KEDA scales and wakes a pipeline.
import type { Autoscaling } from '../../crds/cluster.ts';
import type { PipelineSpec } from '../../crds/pipeline.ts';
import { lagScalersOf, maySleep } from '../../crds/sleep.ts';
import { toMilliseconds } from '../../crds/units.ts';
import type { Manifest } from '../kubernetes/api.ts';
import { PIPELINES, type PipelineObject } from '../kubernetes/resources.ts';
import { childMetadata, digest, loginsConfigMapName } from '../names.ts';
import type { ChildOptions } from '../options.ts';

/** How soon KEDA notices a broker's lag, or that a pipeline is idle. */
const POLLING_SECONDS = 5;
/** The operator counts idleAfter. This only covers an operator replica that has yet to see a wake. */
const COOLDOWN_SECONDS = 5;

export interface LagTriggers {
  triggers: object[];
  authentications: Manifest[];
  /** KEDA takes a user's name only from a Secret or a ConfigMap. */
  configMaps: Manifest[];
}

export function lagTriggers(
  pipeline: PipelineObject,
  spec: PipelineSpec,
  { clusterDomain }: ChildOptions,
): LagTriggers {
  const { name, namespace } = pipeline.metadata;
  const qualify = (address: string) =>
    address.replace(/^(?!localhost:)([\w-]+):/, `$1.${namespace}.svc.${clusterDomain}:`);
  const found: LagTriggers = { triggers: [], authentications: [], configMaps: [] };
  const data: Record<string, string> = {};
  for (const source of maySleep(spec) ? spec.sources : []) {
    const scalers = lagScalersOf(source, qualify);
    if (typeof scalers === 'string' || scalers.length === 0) continue;
    const [secretTargetRef, configMapTargetRef]: object[][] = [[], []];
    for (const [parameter, value] of Object.entries(scalers[0].login)) {
      if (typeof value === 'string') {
        const key = `${source.name}.${parameter}`;
        data[key] = value;
        configMapTargetRef.push({ parameter, name: loginsConfigMapName(name), key });
      } else if (value) {
        secretTargetRef.push({ parameter, ...value.secretKeyRef });
      }
    }
    // Named after its content, since KEDA reads it again only when the ScaledObject changes or a scaler fails.
    const authenticationRef =
      secretTargetRef.length + configMapTargetRef.length > 0
        ? { name: `${name}-${digest([source.name, scalers[0].login]).slice(0, 8)}` }
        : undefined;
    if (authenticationRef) {
      const metadata = childMetadata(pipeline, authenticationRef.name);
      found.authentications.push({ metadata, spec: { secretTargetRef, configMapTargetRef } });
    }
    found.triggers.push(...scalers.map(({ type, metadata }) => ({ type, metadata, authenticationRef })));
  }
  if (Object.keys(data).length > 0)
    found.configMaps.push({ metadata: childMetadata(pipeline, loginsConfigMapName(name)), data });
  return found;
}

export function scaledObject(
  pipeline: PipelineObject,
  autoscaling: Autoscaling,
  scalerAddress: string,
  lagTriggers: object[],
): Manifest {
  const { name } = pipeline.metadata;
  const sleeps = maySleep({ autoscaling });
  const stabilizationWindowSeconds = Math.round(toMilliseconds(autoscaling.scaleInDelay) / 1000);
  return {
    metadata: childMetadata(pipeline, name),
    spec: {
      scaleTargetRef: { apiVersion: PIPELINES.apiVersion, kind: PIPELINES.kind, name },
      minReplicaCount: autoscaling.minReplicas,
      maxReplicaCount: autoscaling.maxReplicas,
      ...(sleeps && { pollingInterval: POLLING_SECONDS, cooldownPeriod: COOLDOWN_SECONDS }),
      advanced: {
        horizontalPodAutoscalerConfig: { behavior: { scaleDown: { stabilizationWindowSeconds } } },
      },
      triggers: [
        {
          type: sleeps ? 'external-push' : 'external',
          metricType: 'AverageValue',
          // KEDA asks for the target again only when this object changes.
          metadata: { scalerAddress, pipeline: name, targetPressure: `${autoscaling.targetPressure}` },
        },
        ...lagTriggers,
      ],
    },
  };
}
