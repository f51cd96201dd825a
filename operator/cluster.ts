// What the operator knows of the cluster: a cache for each kind, and the objects of one pipeline.
import type { Logger } from 'pino';
import type { Api } from './kubernetes/api.ts';
import { Cache } from './kubernetes/cache.ts';
import {
  CLAIMS,
  type Claim,
  CONFIG_MAPS,
  DISRUPTION_BUDGETS,
  ENDPOINT_SLICES,
  PIPELINES,
  type PipelineObject,
  PODS,
  type Pod,
  type Resource,
  SCALED_OBJECTS,
  SERVICES,
  STATEFUL_SETS,
  type Stored,
  TRIGGER_AUTHENTICATIONS,
} from './kubernetes/resources.ts';
import {
  claimName,
  configMapName,
  finisherName,
  keyOf,
  ordinalOf,
  PIPELINE_LABEL,
  pipelineKeyOf,
} from './names.ts';

export function watchCluster(
  api: Api,
  namespace: string | undefined,
  logger: Logger,
  onChange: (key: string) => void,
) {
  const children = <Type extends Stored>(resource: Resource<Type>) =>
    new Cache(resource, {
      api,
      logger,
      namespace,
      labelSelector: PIPELINE_LABEL,
      onChange: (object) => onChange(pipelineKeyOf(object)),
    });
  return {
    pipelines: new Cache(PIPELINES, {
      api,
      logger,
      namespace,
      onChange: ({ metadata }) => onChange(keyOf(metadata)),
    }),
    statefulSets: children(STATEFUL_SETS),
    pods: children(PODS),
    claims: children(CLAIMS),
    services: children(SERVICES),
    endpointSlices: children(ENDPOINT_SLICES),
    configMaps: children(CONFIG_MAPS),
    disruptionBudgets: children(DISRUPTION_BUDGETS),
    scaledObjects: children(SCALED_OBJECTS),
    triggerAuthentications: children(TRIGGER_AUTHENTICATIONS),
  };
}
export type Cluster = ReturnType<typeof watchCluster>;

/** The ConfigMap with the file that the pipeline's sidecars run. */
export function configMapOf(cluster: Cluster, { metadata: { namespace, name } }: PipelineObject) {
  return cluster.configMaps.get({ namespace, name: configMapName(name) });
}

/** Whatever exists under one ordinal. */
export interface Replica {
  ordinal: number;
  pod?: Pod;
  /** A pod with the sidecar alone, which empties the volume of a replica that has left. */
  finisher?: Pod;
  claim?: Claim;
}

/** The first `count` replicas, and every other of which something is left, by rising ordinal. */
export function replicasOf(cluster: Cluster, pipeline: PipelineObject, count: number): Replica[] {
  const { namespace, name } = pipeline.metadata;
  const isOwn = ({ metadata }: Stored) => metadata.labels?.[PIPELINE_LABEL] === name;
  const objects = [...cluster.pods.list(namespace), ...cluster.claims.list(namespace)].filter(isOwn);
  const byName = new Map(objects.map((object) => [object.metadata.name, object]));
  const ordinals = new Set([...Array(count).keys(), ...objects.map(ordinalOf).filter(Number.isInteger)]);
  return [...ordinals]
    .sort((left, right) => left - right)
    .map((ordinal) => ({
      ordinal,
      pod: byName.get(`${name}-${ordinal}`) as Pod | undefined,
      finisher: byName.get(finisherName(name, ordinal)) as Pod | undefined,
      claim: byName.get(claimName(name, ordinal)) as Claim | undefined,
    }));
}
