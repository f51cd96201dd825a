// One pipeline's sleep: where its connections go, and when its last replica may leave.
import { type PipelineSpec, pipelineSpec } from '../../crds/pipeline.ts';
import { maySleep } from '../../crds/sleep.ts';
import { listeningPort } from '../../crds/source.ts';
import { isActivatorSlice, isPodSliceOf } from '../activator/routes.ts';
import type { Applier } from '../children/applier.ts';
import { specInForce } from '../children/config.ts';
import { configMapOf, type Replica, replicasOf } from '../cluster.ts';
import type { OperatorContext } from '../context.ts';
import { recordEvent } from '../events.ts';
import type { PipelineObject, Service } from '../kubernetes/resources.ts';
import { digest, externalServiceName, keyOf, PIPELINE_LABEL } from '../names.ts';
import { isReady } from '../pods.ts';
import { isPaused } from '../scaling/keda.ts';
import { reasonToBeAwake, type AwakeReason } from './activity.ts';
import { type ActivatorUse, activatorSlices, assignPorts, relayedPorts } from './slices.ts';

/** A pod whose drain was cancelled can still be reported unready for a moment. */
const STANDBY_MS = 10_000;
/** How long KEDA has to wake a pipeline. It may be down, and it runs none of a pipeline's scalers while one broker is down. */
const KEDA_WAKE_MS_MAX = 500;

export function awakeReasonOf(
  { cluster, monitor, activators }: OperatorContext,
  pipeline: PipelineObject,
): AwakeReason | undefined {
  const key = keyOf(pipeline.metadata);
  return reasonToBeAwake({
    pipeline,
    reports: replicasOf(cluster, pipeline, 0).flatMap(
      ({ pod, finisher }) => monitor.report(pod ?? finisher) ?? [],
    ),
    wanted: activators.isWanted(key),
    served: activators.serving(key).length > 0,
  });
}

export interface SleepState {
  /** The replicas that stay for now. While the last may not leave, that is 1 although the spec says 0. */
  staying: number;
  /** Unset for a pipeline that does not sleep. */
  finding?: { awake: AwakeReason | undefined };
}

export class Sleep {
  readonly #context: OperatorContext;
  readonly #applier: Applier;
  #ports = new Map<string, number>();
  #routed = false;
  #servingSinceMs: number | undefined;
  #neededSinceMs: number | undefined;

  constructor(context: OperatorContext, applier: Applier) {
    this.#context = context;
    this.#applier = applier;
  }

  /** Raises the count of a sleeping pipeline where KEDA will not. Gives the pipeline as it then is. */
  async wake(pipeline: PipelineObject): Promise<PipelineObject> {
    const { spec, status, metadata } = pipeline;
    const isAsleep = spec.replicas === 0 && !metadata.deletionTimestamp;
    const needed = isAsleep && this.#sleeps(pipeline) ? awakeReasonOf(this.#context, pipeline) : undefined;
    if (needed && this.#neededSinceMs === undefined)
      this.#context.enqueue(keyOf(metadata), KEDA_WAKE_MS_MAX + 10);
    this.#neededSinceMs = needed && (this.#neededSinceMs ?? performance.now());
    const isOverdue = performance.now() - (this.#neededSinceMs ?? Infinity) >= KEDA_WAKE_MS_MAX;
    // Its 0 meant asleep. Under the edited spec it would mean switched off.
    const hasStoppedSleeping =
      isAsleep &&
      !maySleep(spec) &&
      status?.replicas === 0 &&
      status.conditions.some(({ type }) => type === 'Sleeping');
    const isEdited = isAsleep && this.#sleeps(pipeline) && this.#hasNewPullSources(pipeline);
    if (!isOverdue && !hasStoppedSleeping && !isEdited) return pipeline;
    const woken = await this.#context.cluster.pipelines.patch(pipeline, {
      metadata: { resourceVersion: metadata.resourceVersion },
      spec: { replicas: spec.autoscaling?.minReplicas || 1 },
    });
    const cause =
      isOverdue && needed
        ? `KEDA did not wake it in time. ${needed.message}`
        : isEdited
          ? 'A source that reads from a broker is new or has changed.'
          : 'It may no longer sleep.';
    await recordEvent(this.#context, pipeline, 'Normal', 'Woken', cause);
    return woken;
  }

  /** Works from the Services as they are, so that it goes on while a spec is refused. */
  async route(pipeline: PipelineObject, replicas: Replica[], wanted: number): Promise<void> {
    const { cluster, activators } = this.#context;
    const { namespace, name, deletionTimestamp } = pipeline.metadata;
    const hasSlices = cluster.endpointSlices
      .list(namespace)
      .some((slice) => isActivatorSlice(slice) && slice.metadata.labels?.[PIPELINE_LABEL] === name);
    this.#routed = false;
    const sleeps = this.#sleeps(pipeline);
    if (!sleeps && !hasSlices) return;
    const services = [name, externalServiceName(name)]
      .flatMap((each) => cluster.services.get({ namespace, name: each }) ?? [])
      .filter(({ metadata }) => metadata.labels?.[PIPELINE_LABEL] === name);
    const use = this.#activatorUse(services, replicas, wanted);
    // After an edit that ends its sleeping, a pipeline keeps the activator until a pod has taken over.
    const isRelayed = sleeps || (use !== 'off' && wanted > 0 && !deletionTimestamp);
    const names = isRelayed ? services.flatMap(relayedPorts).map((port) => port.name ?? '') : [];
    const keepsPorts = names.length > 0 && this.#ownsPorts(pipeline, names);
    if (!keepsPorts)
      this.#ports = assignPorts(pipeline, [...new Set(names)], this.#ports, cluster.endpointSlices.list());
    const pods = activators.serving(keyOf(pipeline.metadata));
    const slices = isRelayed
      ? services.flatMap((each) => activatorSlices(pipeline, each, this.#ports, pods, use))
      : [];
    await this.#applier.applyAll(cluster.endpointSlices, pipeline, slices, isActivatorSlice);
    this.#routed = use === 'on';
  }

  /** Call `route` first: the last replica turns unready only once the Services lead to the activator. */
  state(pipeline: PipelineObject, wanted: number): SleepState {
    if (!this.#sleeps(pipeline)) return { staying: wanted };
    const awake = awakeReasonOf(this.#context, pipeline);
    const count = this.#context.cluster.statefulSets.get(pipeline.metadata)?.spec?.replicas ?? 0;
    return {
      staying: awake || !this.#routed ? Math.max(wanted, Math.min(1, count)) : wanted,
      finding: { awake },
    };
  }

  /** A count of 0 under a pause is the user's, and nothing wakes the pipeline from it. */
  #sleeps({ metadata, spec }: PipelineObject): boolean {
    const isStopped = spec.replicas === 0 && isPaused(this.#context.cluster.scaledObjects.get(metadata));
    return maySleep(spec) && !metadata.deletionTimestamp && !isStopped;
  }

  /**
   * A new or edited pull source must run once. Until its group has offsets, KEDA sees no topic of a glob, and a source that
   * starts at the latest record would pass over all that came while it slept.
   */
  #hasNewPullSources(pipeline: PipelineObject): boolean {
    const { metadata, spec, status } = pipeline;
    if (status?.observedGeneration === metadata.generation) return false;
    const pullSourceDigests = (of: PipelineSpec | undefined) =>
      (of?.sources ?? []).filter((source) => !listeningPort(source)).map((source) => digest(source));
    const inForce = specInForce(configMapOf(this.#context.cluster, pipeline));
    const known = pullSourceDigests(pipelineSpec.safeParse(inForce).data);
    return pullSourceDigests(pipelineSpec.safeParse(spec).data).some((source) => !known.includes(source));
  }

  /** An activator that serves the pipeline shows that no other has its ports, and spares a look at every slice. */
  #ownsPorts({ metadata }: PipelineObject, names: string[]): boolean {
    return (
      names.every((name) => this.#ports.has(name)) &&
      this.#context.activators.serving(keyOf(metadata)).length > 0
    );
  }

  #activatorUse(services: Service[], replicas: Replica[], wanted: number): ActivatorUse {
    const { cluster, monitor } = this.#context;
    const serving = replicas.flatMap(({ ordinal, pod }) =>
      pod && ordinal < wanted && isReady(pod) && (monitor.report(pod)?.phase ?? 'serving') === 'serving'
        ? pod.metadata.uid
        : [],
    );
    // Proxies see slices in the order in which the operator does, so they too know of the pod by now.
    const isListed = ({ metadata, spec }: Service) =>
      spec?.ipFamilies?.every((family) =>
        cluster.endpointSlices
          .list(metadata.namespace)
          .filter((slice) => isPodSliceOf(slice, metadata.name) && slice.addressType === family)
          .flatMap(({ endpoints }) => endpoints ?? [])
          .some(({ conditions, targetRef }) => conditions?.ready && serving.includes(targetRef?.uid ?? '')),
      );
    if (!services.every(isListed)) {
      this.#servingSinceMs = undefined;
      return 'on';
    }
    this.#servingSinceMs ??= performance.now();
    return performance.now() - this.#servingSinceMs < STANDBY_MS ? 'standby' : 'off';
  }
}
