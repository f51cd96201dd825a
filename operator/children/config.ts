// The file that a pipeline's sidecars run.
import type { V1ConfigMap } from '@kubernetes/client-node';
import type { PipelineSpec } from '../../crds/pipeline.ts';
import type { Manifest } from '../kubernetes/api.ts';
import { PIPELINES, type PipelineObject } from '../kubernetes/resources.ts';
import { childMetadata, configMapName, DIGEST_ANNOTATION, digest, GENERATION_ANNOTATION } from '../names.ts';

export const CONFIG_FILE = 'pipeline.yaml';

/** Leaves out the count, so that scaling changes no file, and the template, which may hold an application's secrets. */
function sidecarFields({
  replicas: _replicas,
  autoscaling: _autoscaling,
  service: _service,
  resources: _resources,
  template: _template,
  ...fields
}: PipelineSpec) {
  return fields;
}

/** What a running sidecar cannot change. */
export function restartFields(spec: PipelineSpec): object {
  const { sinks: _sinks, steps: _steps, discardSinks: _discardSinks, ...fields } = sidecarFields(spec);
  return fields;
}

/** The generation that a sidecar reports once it runs this ConfigMap. */
export function configGeneration(configMap: V1ConfigMap | undefined): number | undefined {
  return Number(configMap?.metadata?.annotations?.[GENERATION_ANNOTATION]) || undefined;
}

/** What the sidecars run. Gives `undefined` for a file that is missing or was damaged by hand. */
export function specInForce(configMap: V1ConfigMap | undefined): Partial<PipelineSpec> | undefined {
  try {
    return (JSON.parse(configMap?.data?.[CONFIG_FILE] ?? '') as { spec?: PipelineSpec }).spec;
  } catch {
    return undefined;
  }
}

export function configMap(
  pipeline: PipelineObject,
  spec: PipelineSpec,
  live: V1ConfigMap | undefined,
): Manifest {
  const { name, namespace, uid } = pipeline.metadata;
  const fields = sidecarFields(spec);
  const contentDigest = digest([uid, fields]);
  const isSame = live?.metadata?.annotations?.[DIGEST_ANNOTATION] === contentDigest;
  const generation = (isSame && configGeneration(live)) || pipeline.metadata.generation;
  const file = {
    apiVersion: PIPELINES.apiVersion,
    kind: PIPELINES.kind,
    metadata: { name, namespace, generation },
    spec: fields,
  };
  return {
    metadata: {
      ...childMetadata(pipeline, configMapName(name)),
      annotations: { [DIGEST_ANNOTATION]: contentDigest, [GENERATION_ANNOTATION]: `${generation}` },
    },
    data: { [CONFIG_FILE]: `${JSON.stringify(file, null, 2)}\n` },
  };
}
