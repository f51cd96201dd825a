// Keeps one pipeline's objects as its spec says.
import { CLUSTER_RULES } from '../../crds/cluster-rules.ts';
import type { PipelineSpec } from '../../crds/pipeline.ts';
import { maySleep } from '../../crds/sleep.ts';
import { toBytes } from '../../crds/units.ts';
import { configMapOf, type Replica } from '../cluster.ts';
import type { OperatorContext } from '../context.ts';
import type { Manifest } from '../kubernetes/api.ts';
import { quantityBytes, toQuantity } from '../kubernetes/quantity.ts';
import { type PipelineObject, SECRETS, type StatefulSet, type Stored } from '../kubernetes/resources.ts';
import { GENERATION_ANNOTATION, loginsConfigMapName } from '../names.ts';
import { adminToken } from '../sidecars/token.ts';
import { type Applier, Refusal } from './applier.ts';
import { lagTriggers, scaledObject } from './autoscaling.ts';
import { reasonToKeepBucket } from './bucket-change.ts';
import { configGeneration, configMap, specInForce } from './config.ts';
import { adminSecret, disruptionBudget, statefulSet, type Volume } from './manifests.ts';
import { podTemplate } from './pod.ts';
import { services } from './services.ts';

/** A count of 0 switches autoscaling off, unless it means that the pipeline sleeps. */
export function isAutoscaled({ metadata, spec }: PipelineObject): boolean {
  return (
    spec.autoscaling !== undefined && !metadata.deletionTimestamp && (spec.replicas > 0 || maySleep(spec))
  );
}

export function volumeOf(set: StatefulSet | undefined): Volume | undefined {
  const claim = set?.spec?.volumeClaimTemplates?.[0]?.spec;
  return (
    claim && { size: claim.resources?.requests?.storage ?? '0', storageClassName: claim.storageClassName }
  );
}

/** The largest size that any of the pipeline's volumes has, or is made with. */
export function volumeSize(set: StatefulSet | undefined, replicas: Replica[]): string | undefined {
  const sizes = [
    volumeOf(set)?.size,
    ...replicas.map(({ claim }) => claim?.spec?.resources?.requests?.storage),
  ];
  return sizes
    .filter((size) => size !== undefined)
    .sort((left, right) => quantityBytes(right) - quantityBytes(left))[0];
}

export class Children {
  readonly #context: OperatorContext;
  readonly #applier: Applier;
  #secretMadeFor: Set<string> | undefined;

  constructor(context: OperatorContext, applier: Applier) {
    this.#context = context;
    this.#applier = applier;
  }

  /** Leaves the number of replicas as it is: only the drain changes that. */
  async apply(pipeline: PipelineObject, spec: PipelineSpec, replicas: Replica[]): Promise<void> {
    const { api, cluster, key, monitor, options } = this.#context;
    const { name } = pipeline.metadata;
    const applier = this.#applier;
    const live = await applier.find(cluster.statefulSets, pipeline, name);
    const left = replicas.find(({ claim }) => claim && !claim.metadata.deletionTimestamp)?.claim;
    if (!spec.log.volume && !live && left) {
      const remedy = 'apply it with log.volume: true to deliver them, or delete that claim';
      throw new Refusal(`the volume ${left.metadata.name} may hold an earlier pipeline's records: ${remedy}`);
    }
    const liveConfig = configMapOf(cluster, pipeline);
    const bucketInUse = reasonToKeepBucket(pipeline, spec, specInForce(liveConfig), replicas, monitor);
    if (bucketInUse) throw new Refusal(bucketInUse);
    const secret = adminSecret(pipeline, adminToken(key, pipeline));
    // A new StatefulSet starts empty, but for pods that outlived the last one.
    const survivors = replicas
      .filter(({ pod }) => pod && !pod.metadata.deletionTimestamp)
      .map(({ ordinal }) => ordinal + 1);
    const set = statefulSet(
      pipeline,
      podTemplate(pipeline, spec, secret.metadata.name, options, live?.spec?.template.spec),
      live?.spec?.replicas ?? Math.max(0, ...survivors),
      spec.log.volume
        ? (volumeOf(live) ?? { size: toQuantity(spec.log.size), storageClassName: spec.log.storageClassName })
        : undefined,
    );
    // Nothing changes unless all of it can: a pod of the old template may not start on the new configuration.
    if (!applier.isApplied(cluster.statefulSets, set, live))
      await api.apply(cluster.statefulSets.resource, set, true);
    await this.#growVolumes(spec, live, replicas);

    await applier.applyAll(cluster.services, pipeline, services(pipeline, spec));
    await applier.apply(cluster.disruptionBudgets, pipeline, disruptionBudget(pipeline));
    const config = await applier.apply(cluster.configMaps, pipeline, configMap(pipeline, spec, liveConfig));
    await this.#makeSecret(secret, replicas);
    await applier.apply(cluster.statefulSets, pipeline, set);
    await this.#announce(configGeneration(config), replicas);

    if (!spec.autoscaling || !isAutoscaled(pipeline) || cluster.scaledObjects.state !== 'loaded') return;
    const lag = lagTriggers(pipeline, spec, options);
    const isLogins = ({ metadata }: Stored) => metadata.name === loginsConfigMapName(name);
    await applier.applyAll(cluster.configMaps, pipeline, lag.configMaps, isLogins);
    await applier.applyAll(cluster.triggerAuthentications, pipeline, lag.authentications);
    await applier.apply(
      cluster.scaledObjects,
      pipeline,
      scaledObject(pipeline, spec.autoscaling, options.scalerAddress, lag.triggers),
    );
  }

  /** Also while the spec is refused, since KEDA would raise a count of zero to its minimum. */
  async endAutoscaling(pipeline: PipelineObject): Promise<void> {
    const { api, cluster } = this.#context;
    const live = cluster.scaledObjects.get(pipeline.metadata);
    if (live && !live.metadata.deletionTimestamp) await api.delete(cluster.scaledObjects.resource, live);
    await this.#applier.applyAll(cluster.triggerAuthentications, pipeline, []);
  }

  /** The operator cannot see Secrets, so it makes this one again whenever a new pod may need it. */
  async #makeSecret(secret: Manifest, replicas: Replica[]): Promise<void> {
    const pods = replicas.flatMap(({ pod, finisher }) => [pod, finisher]);
    const waiting = pods.flatMap((pod) => (pod?.status?.phase === 'Pending' ? [pod.metadata.uid] : []));
    if (!this.#secretMadeFor || waiting.some((uid) => !this.#secretMadeFor?.has(uid))) {
      await this.#context.api.create(SECRETS, secret);
    }
    this.#secretMadeFor = new Set(waiting);
  }

  /** A StatefulSet's claim template cannot change, so each claim is grown by itself, new ones too. */
  async #growVolumes(
    { log }: PipelineSpec,
    set: StatefulSet | undefined,
    replicas: Replica[],
  ): Promise<void> {
    const size = toBytes(log.size);
    const largest = volumeSize(set, replicas);
    if (largest && size < quantityBytes(largest))
      throw new Refusal(`${CLUSTER_RULES.volumeSize} (${largest})`);
    for (const { claim } of replicas) {
      if (claim?.status?.phase !== 'Bound' || claim.metadata.deletionTimestamp) continue;
      if (quantityBytes(claim.spec?.resources?.requests?.storage) >= size) continue;
      await this.#context.cluster.claims.patch(claim, {
        spec: { resources: { requests: { storage: toQuantity(log.size) } } },
      });
    }
  }

  /** A kubelet refreshes a ConfigMap volume after a minute or two, or at once when the pod changes. */
  async #announce(generation: number | undefined, replicas: Replica[]): Promise<void> {
    const { cluster, monitor } = this.#context;
    for (const pod of replicas.flatMap((replica) => [replica.pod, replica.finisher])) {
      const report = monitor.report(pod);
      if (!pod || !report || report.config.generation === generation) continue;
      if (pod.metadata.annotations?.[GENERATION_ANNOTATION] === `${generation}`) continue;
      await cluster.pods.patch(pod, {
        metadata: { annotations: { [GENERATION_ANNOTATION]: `${generation}` } },
      });
    }
  }
}
