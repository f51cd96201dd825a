// Carries out the plan for each replica of one pipeline, and moves its StatefulSet.
import type { PipelineStatus } from '../../crds/cluster.ts';
import { maySleep } from '../../crds/sleep.ts';
import { volumeOf } from '../children/children.ts';
import { configGeneration } from '../children/config.ts';
import { finisherPod } from '../children/pod.ts';
import { configMapOf, type Replica } from '../cluster.ts';
import type { OperatorContext } from '../context.ts';
import { recordEvent } from '../events.ts';
import { hasStatus, type Manifest } from '../kubernetes/api.ts';
import {
  CLAIMS,
  type Claim,
  type PipelineObject,
  PODS,
  type Pod,
  type StatefulSet,
} from '../kubernetes/resources.ts';
import { claimName, DRAINED_ANNOTATION, digest, replicaLabels } from '../names.ts';
import { troubleOf } from '../pods.ts';
import type { Report } from '../sidecars/client.ts';
import { adminToken } from '../sidecars/token.ts';
import { nextCount, nextStep, type ReplicaView, type Step } from './plan.ts';
import { markFor, markOf, viewOf } from './view.ts';

/** A request that wakes a pipeline must wait for its last pod to be gone, and a drained one has nothing to finish. */
const ASLEEP_GRACE_SECONDS = 1;

export interface DrainProgress {
  /** What each replica that is leaving waits for. Empty when none is left. */
  waits: string[];
  keptVolumes: NonNullable<PipelineStatus['keptVolumes']>;
}

export class Drain {
  readonly #context: OperatorContext;
  /** Only for the plan's short waits, which start over when the operator does. */
  #seen = new Map<number, { view: string; sinceMs: number }>();

  constructor(context: OperatorContext) {
    this.#context = context;
  }

  async advance(
    pipeline: PipelineObject,
    set: StatefulSet | undefined,
    replicas: Replica[],
    wanted: number,
  ): Promise<DrainProgress> {
    const { cluster, monitor } = this.#context;
    const goal = {
      wanted,
      count: set?.spec?.replicas ?? 0,
      deleting: pipeline.metadata.deletionTimestamp !== undefined,
      volumeless: set !== undefined && volumeOf(set) === undefined,
      configGeneration: configGeneration(configMapOf(cluster, pipeline)),
      templateDigest: set && digest(set.spec?.template),
    };
    const before = this.#seen;
    this.#seen = new Map();
    const outcomes = await Promise.all(
      replicas.map(async (found) => {
        // A claim that no pod mounts must never be marked as drained.
        const replica = goal.volumeless ? { ...found, claim: undefined } : found;
        const report = monitor.report(replica.pod ?? replica.finisher);
        const view = viewOf(replica, report, goal);
        const step = nextStep(view, this.#unchangedMs(view, before));
        const failure = await this.#take(step, pipeline, set, replica).catch(describeFailure);
        return { replica, report, view, step, failure };
      }),
    );

    const count = nextCount(
      goal.count,
      wanted,
      new Map(outcomes.map(({ view, step }) => [view.ordinal, step])),
    );
    if (set && count !== goal.count) {
      await cluster.statefulSets.patch(set, { spec: { replicas: count } });
      await recordEvent(
        this.#context,
        pipeline,
        'Normal',
        'Scaled',
        `Scaled the StatefulSet from ${goal.count} to ${count}.`,
      );
      const first = outcomes.at(0);
      if (
        count === 0 &&
        maySleep(pipeline.spec) &&
        first?.replica.pod &&
        first.view.mark &&
        !first.report?.bucket
      )
        await this.#context.api.deleteWithGrace(PODS, first.replica.pod, ASLEEP_GRACE_SECONDS);
    }

    const progress: DrainProgress = { waits: [], keptVolumes: [] };
    for (const { replica, report, view, step, failure } of outcomes) {
      if (step === 'keepVolume' && replica.claim) {
        const reason =
          markOf(replica.claim)?.keep.join('; ') || "the first replica's volume holds the streams";
        progress.keptVolumes.push({ name: replica.claim.metadata.name, reason });
      } else if (failure || (!view.wanted && step !== 'none')) {
        progress.waits.push(`Replica ${view.ordinal} ${failure ?? describeWait(replica, view, report)}.`);
      }
    }
    return progress;
  }

  #unchangedMs(view: ReplicaView, before: Map<number, { view: string; sinceMs: number }>): number {
    const text = JSON.stringify({ ...view, sinks: undefined });
    const known = before.get(view.ordinal);
    const seen = known?.view === text ? known : { view: text, sinceMs: performance.now() };
    this.#seen.set(view.ordinal, seen);
    return performance.now() - seen.sinceMs;
  }

  async #take(
    step: Step,
    pipeline: PipelineObject,
    set: StatefulSet | undefined,
    replica: Replica,
  ): Promise<undefined> {
    const { api, cluster, key, monitor, sidecars } = this.#context;
    const { ordinal, finisher, claim } = replica;
    const pod = replica.pod ?? finisher;
    const event = (reason: string, message: string) =>
      recordEvent(this.#context, pipeline, 'Normal', reason, message);
    // Whatever the cache shows, no mark may be left when the intake opens again.
    if (claim && (step === 'unmark' || step === 'cancel')) {
      await cluster.claims.patch(claim, { metadata: { annotations: { [DRAINED_ANNOTATION]: null } } });
    }
    // A Lease fences nothing. After a slow request, a new leader may have marked what this one is about to open.
    if (!this.#context.isLeader()) return;
    if (pod && (step === 'cancel' || step === 'unready' || step === 'close' || step === 'closeButLocal')) {
      const report = await sidecars.call(pod, step, adminToken(key, pipeline));
      monitor.update(pod, report);
      if (step === 'cancel') await event('DrainCancelled', `Replica ${ordinal} is wanted again, and serves.`);
      if (step === 'close' && claim) await this.#mark(claim, report);
    } else if (step === 'labelClaim') {
      const { namespace, name } = pipeline.metadata;
      await api.patch(
        CLAIMS,
        { namespace, name: claimName(name, ordinal) },
        { metadata: { labels: replicaLabels(name) } },
      );
    } else if (step === 'startFinisher') {
      if (!set?.spec) throw new Error('the pipeline has no StatefulSet to make a finisher from');
      const created = await this.#startFinisher(finisherPod(pipeline, set.spec.template, ordinal));
      if (created)
        await event('FinisherStarted', `Started ${created.metadata.name} to deliver what its volume holds.`);
    } else if (step === 'removeFinisher' && finisher) {
      await api.delete(PODS, finisher);
    } else if (step === 'deleteVolume' && claim) {
      await api.delete(CLAIMS, claim);
      await event('VolumeDeleted', `Deleted ${claim.metadata.name}, which had nothing left to deliver.`);
    }
  }

  /** An application's service account is often deleted along with its pipeline. */
  async #startFinisher(pod: Manifest): Promise<Pod | undefined> {
    const { api } = this.#context;
    return api.create(PODS, pod).catch((error: Error) => {
      if (!hasStatus(error, 403) || !error.message.includes('service account')) throw error;
      return api.create(PODS, {
        ...pod,
        spec: { ...(pod.spec as object), serviceAccountName: '', serviceAccount: '' },
      });
    });
  }

  async #mark(claim: Claim, report: Report): Promise<void> {
    const mark = markFor(report);
    if (mark === (claim.metadata.annotations?.[DRAINED_ANNOTATION] ?? null)) return;
    const { resourceVersion } = claim.metadata;
    await this.#context.cluster.claims.patch(claim, {
      metadata: { resourceVersion, annotations: { [DRAINED_ANNOTATION]: mark } },
    });
  }
}

/** A conflict only means that the cache was behind: the change that it missed brings the next try. */
function describeFailure(error: Error): string | undefined {
  return hasStatus(error, 409) ? undefined : `cannot go on: ${error.message}`;
}

function describeWait({ pod, finisher }: Replica, view: ReplicaView, report: Report | undefined): string {
  if (pod && (!view.counted || pod.metadata.deletionTimestamp)) return 'is stopping';
  if (!view.counted && !finisher)
    return view.mark === 'empty' ? 'has drained' : 'needs a finisher for its volume';
  if (!report) return view.counted ? troubleOf(pod) : `has a finisher that ${troubleOf(finisher)}`;
  if (report.phase === 'serving' || report.phase === 'unready') return 'is being taken out of the Service';
  if (report.bucket && report.phase === 'drained') return 'has its log in the bucket';
  if (report.bucket)
    return report.bucket.error
      ? `cannot upload its log: ${report.bucket.error}`
      : 'is uploading the rest of its log';
  const lagging = report.sinks.filter(({ lagRecords }) => lagRecords > 0);
  if (lagging.length === 0) return report.phase === 'drained' ? 'has drained' : 'is closing its intake';
  const backlogs = lagging.map(({ name, lagRecords, waitingRecords, state, lastError }) => {
    const waiting = waitingRecords ? ` (${waitingRecords} wait for a retry; "weir skip" lets them go)` : '';
    const trouble = state === 'ok' ? '' : `, which is ${state}${lastError ? ` (${lastError.message})` : ''}`;
    return `${lagRecords} records for sink "${name}"${waiting}${trouble}`;
  });
  return `still has ${backlogs.join(' and ')}`;
}
