// One pass over one pipeline: check its spec, apply its objects, drain who leaves, decide on scale, report.
import { isDeepStrictEqual } from 'node:util';
import { formatPath, type Problem } from '../crds/checks.ts';
import { clusterProblems } from '../crds/cluster-rules.ts';
import { type PipelineSpec, pipelineSpec } from '../crds/pipeline.ts';
import { Applier, Refusal } from './children/applier.ts';
import { Children, isAutoscaled } from './children/children.ts';
import { configGeneration } from './children/config.ts';
import { configMapOf, type Replica, replicasOf } from './cluster.ts';
import type { OperatorContext } from './context.ts';
import { Drain } from './drain/drain.ts';
import { recordEvent } from './events.ts';
import { hasFinalizer, isLosingItsRights, reasonToGiveUp, setFinalizer } from './finalizer.ts';
import { hasStatus } from './kubernetes/api.ts';
import { PIPELINES, type PipelineObject } from './kubernetes/resources.ts';
import { decide, explain } from './scaling/decide.ts';
import { kedaTrouble } from './scaling/keda.ts';
import { Shedding } from './scaling/shed.ts';
import { observePipeline } from './scaling/tracks.ts';
import { Sleep } from './sleep/sleep.ts';
import { type Findings, statusOf } from './status.ts';
import { eventsOf } from './status-events.ts';

/** What refuses a spec, such as a quota or a name in use, may go away without a sign. */
const REFUSAL_RETRY_MS = 20_000;
/** Server-side apply answers a field that does not exist with 500. */
const REFUSING_STATUS_CODES = [400, 403, 413, 422, 500];

export class Reconciler {
  readonly uid: string;
  readonly #context: OperatorContext;
  readonly #children: Children;
  readonly #drain: Drain;
  readonly #sleep: Sleep;
  readonly #shedding: Shedding;
  #checked:
    | {
        generation: number | undefined;
        spec?: PipelineSpec;
        refusal?: Findings['refusal'];
        retryAtMs: number;
      }
    | undefined;

  constructor(context: OperatorContext, uid: string) {
    this.uid = uid;
    this.#context = context;
    const applier = new Applier(context.api);
    this.#children = new Children(context, applier);
    this.#sleep = new Sleep(context, applier);
    this.#shedding = new Shedding(context);
    this.#drain = new Drain(context);
  }

  async reconcile(cached: PipelineObject): Promise<void> {
    const { cluster } = this.#context;
    const current = await this.#syncFinalizer(cached);
    if (!current) return;
    const pipeline = await this.#sleep.wake(current);
    const wanted = pipeline.metadata.deletionTimestamp ? 0 : pipeline.spec.replicas;
    if (!isAutoscaled(pipeline)) await this.#children.endAutoscaling(pipeline);
    const replicas = replicasOf(cluster, pipeline, wanted);
    try {
      await this.#apply(pipeline, replicas).finally(() => this.#sleep.route(pipeline, replicas, wanted));
    } finally {
      // A drain goes on, and is reported, whatever keeps the objects from being applied.
      await this.#follow(pipeline, wanted);
    }
  }

  async #follow(pipeline: PipelineObject, wanted: number): Promise<void> {
    const { cluster, monitor } = this.#context;
    const { deletionTimestamp } = pipeline.metadata;
    const refusal = this.#checked?.refusal;

    const set = cluster.statefulSets.get(pipeline.metadata);
    // Just made: its arrival in the cache brings the next pass.
    if (!set && !refusal) return;
    const replicas = replicasOf(cluster, pipeline, Math.max(wanted, set?.spec?.replicas ?? 0));
    const sleep = this.#sleep.state(pipeline, wanted);
    const drain = await this.#drain.advance(pipeline, set, replicas, sleep.staying);
    await this.#report({
      pipeline,
      wanted,
      set: cluster.statefulSets.get(pipeline.metadata),
      replicas,
      reports: replicas.flatMap(({ pod, finisher }) => monitor.report(pod ?? finisher) ?? []),
      configGeneration: configGeneration(configMapOf(cluster, pipeline)),
      refusal,
      drain,
      unreachable: replicas.flatMap(({ pod }) => {
        const failure = pod && monitor.failure(pod);
        return failure ? { pod, ...failure } : [];
      }),
      sleep: sleep.finding,
      autoscaling: isAutoscaled(pipeline) ? this.#autoscale(pipeline, replicas) : undefined,
    });
    await this.#shedding.advance(
      pipeline,
      replicas.filter(({ ordinal }) => ordinal < wanted),
    );

    if (deletionTimestamp && drain.waits.length === 0) {
      const latest = cluster.pipelines.get(pipeline.metadata) ?? pipeline;
      await setFinalizer(this.#context, latest, false);
      const left = latest.status?.unownedLogs
        ? ' The bucket keeps undelivered records for a pipeline of this name.'
        : '';
      const kept = drain.keptVolumes.map((volume) => ` Kept ${volume.name}: ${volume.reason}.`).join('');
      await recordEvent(
        this.#context,
        pipeline,
        'Normal',
        'Drained',
        `Every replica has drained.${kept}${left}`,
      );
    }
  }

  /** Adds or removes the finalizer. Gives the pipeline back if there is more to do for it. */
  async #syncFinalizer(pipeline: PipelineObject): Promise<PipelineObject | undefined> {
    if (!pipeline.metadata.deletionTimestamp) {
      const needsFinalizer = !(await isLosingItsRights(this.#context, pipeline));
      return hasFinalizer(pipeline) === needsFinalizer
        ? pipeline
        : setFinalizer(this.#context, pipeline, needsFinalizer);
    }
    if (!hasFinalizer(pipeline)) return undefined;
    const reason = await reasonToGiveUp(this.#context, pipeline);
    if (reason) {
      await setFinalizer(this.#context, pipeline, false);
      await recordEvent(
        this.#context,
        pipeline,
        'Warning',
        'DrainAbandoned',
        `Not waiting for a drain: ${reason}.`,
      );
      return undefined;
    }
    // A foreground deletion removes whatever is made while it lasts. Afterwards finishers empty the volumes.
    return hasFinalizer(pipeline, 'foregroundDeletion') ? undefined : pipeline;
  }

  async #apply(pipeline: PipelineObject, replicas: Replica[]): Promise<void> {
    const { generation } = pipeline.metadata;
    if (!this.#checked || this.#checked.generation !== generation) {
      this.#checked = { generation, retryAtMs: 0, ...(await this.#check(pipeline)) };
    }
    const checked = this.#checked;
    if (!checked.spec || performance.now() < checked.retryAtMs) return;
    try {
      await this.#children.apply(pipeline, checked.spec, replicas);
      checked.refusal = undefined;
    } catch (error) {
      if (hasStatus(error, 404, 409)) throw error;
      const isRefusal = error instanceof Refusal || hasStatus(error, ...REFUSING_STATUS_CODES);
      checked.refusal = { reason: isRefusal ? 'Refused' : 'ApplyFailed', message: (error as Error).message };
      if (!isRefusal) throw error;
      checked.retryAtMs = performance.now() + REFUSAL_RETRY_MS;
    }
  }

  async #check(pipeline: PipelineObject): Promise<{ spec: PipelineSpec } | { refusal: Findings['refusal'] }> {
    const { data: spec, error } = pipelineSpec.safeParse(pipeline.spec);
    const problems = spec
      ? [...clusterProblems(spec), ...(await this.#context.options.checkSpec(spec))]
      : (error.issues as Problem[]);
    if (spec && problems.length === 0) return { spec };
    const message = problems
      .map((problem) => `${formatPath(['spec', ...problem.path])}: ${problem.message}`)
      .join('; ');
    return { refusal: { reason: 'InvalidSpec', message } };
  }

  #autoscale(pipeline: PipelineObject, replicas: Replica[]): Findings['autoscaling'] {
    const { cluster, monitor } = this.#context;
    const settings = pipeline.spec.autoscaling;
    if (!settings) return undefined;
    if (cluster.scaledObjects.state === 'absent') {
      const message =
        'Autoscaling needs KEDA: install it (https://keda.sh). Until then spec.replicas sets the count.';
      return { finding: { status: 'False', reason: 'KedaMissing', message } };
    }
    const trouble = kedaTrouble(cluster.scaledObjects.get(pipeline.metadata));
    const before = pipeline.status?.scaling ?? {};
    // One failed fetch makes the HPA inactive until KEDA next looks, which is no reason to stop measuring.
    if (trouble && trouble.reason !== 'HpaInactive') {
      // A trial would be judged against a rate from before the pause.
      const state = trouble.reason === 'KedaPaused' ? { limit: before.limit } : before;
      return { finding: { status: 'False', ...trouble }, state };
    }
    if (pipeline.spec.replicas === 0)
      return {
        finding: { status: 'True', reason: 'Sleeping', message: 'KEDA wakes it when there is work.' },
      };
    const seen = observePipeline(pipeline, replicas, monitor);
    const state = decide(before, seen, settings);
    return {
      finding: { status: trouble ? 'False' : 'True', ...(trouble ?? explain(state, seen, settings)) },
      state,
    };
  }

  async #report(findings: Findings): Promise<void> {
    const { pipeline } = findings;
    const status = statusOf(findings, new Date());
    if (isDeepStrictEqual(status, pipeline.status)) return;
    this.#context.cluster.pipelines.remember(
      await this.#context.api.replaceStatus(PIPELINES, pipeline, status),
    );
    for (const { type, reason, message } of eventsOf(pipeline.status, status)) {
      await recordEvent(this.#context, pipeline, type, reason, message);
    }
  }
}
