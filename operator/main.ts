// The operator. Every replica watches the cluster, polls the sidecars and answers KEDA; only the leader writes.
import { randomUUID } from 'node:crypto';
import { isIPv6 } from 'node:net';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { KubeConfig } from '@kubernetes/client-node';
import { ADMIN_PORT } from '../crds/cluster-rules.ts';
import { maySleep } from '../crds/sleep.ts';
import { ACTIVATOR_ADMIN_PORT } from './activator/demand.ts';
import { serveAdmin } from './admin.ts';
import { type Cluster, replicasOf, watchCluster } from './cluster.ts';
import type { OperatorContext } from './context.ts';
import { presentable } from './events.ts';
import { releaseOwnNamespace } from './finalizer.ts';
import { Api, hasStatus } from './kubernetes/api.ts';
import { Cache } from './kubernetes/cache.ts';
import { LeaderElection } from './kubernetes/leader.ts';
import { WorkQueue } from './kubernetes/queue.ts';
import { PODS, type Pod } from './kubernetes/resources.ts';
import { operatorMetrics } from './metrics.ts';
import { keyOf, pipelineKeyOf } from './names.ts';
import type { OperatorOptions } from './options.ts';
import { Reconciler } from './reconciler.ts';
import { metricFor } from './scaling/decide.ts';
import { type Scaler, type ScalerSource, serveScaler } from './scaling/external-scaler.ts';
import { observePipeline } from './scaling/tracks.ts';
import { SidecarClient } from './sidecars/client.ts';
import { Monitor, TICK_MS } from './sidecars/monitor.ts';
import { loadKey } from './sidecars/token.ts';
import { Activators } from './sleep/activators.ts';
import { awakeReasonOf } from './sleep/sleep.ts';

export type { OperatorOptions };

const WORKERS_MAX = 16;
/** For the waits that no change announces. A pass over a pipeline that is as it should be makes no request. */
const RESYNC_INTERVAL_MS = 10_000;
const LOAD_MS_MAX = 120_000;

export async function startOperator(options: OperatorOptions): Promise<{ stop(): Promise<void> }> {
  const { logger, namespace, name, bindAddress } = options;
  const config = new KubeConfig();
  config.loadFromDefault();
  const metrics = operatorMetrics({
    isLeader: (): boolean => election.isLeader,
    queueDepth: (): number => queue.depth,
    pipelines: () => cluster.pipelines.list(),
  });
  const api = new Api(config, (labels) => metrics.apiRequests.inc(labels));
  const election = new LeaderElection(api, { namespace, name }, `${hostname()}_${randomUUID()}`, logger);
  const enqueue = (key: string, delayMs = 0): void => {
    if (election.isLeader) queue.add(key, delayMs);
  };
  const cluster: Cluster = watchCluster(api, options.watchNamespace, logger, enqueue);
  const sidecars = new SidecarClient(ADMIN_PORT);
  const monitor = new Monitor(sidecars, (pod) => enqueue(pipelineKeyOf(pod)));
  let scaler: Scaler | undefined;
  const activators = new Activators(ACTIVATOR_ADMIN_PORT, (pipelineKey) => {
    if (activators.isWanted(pipelineKey)) scaler?.announce(pipelineKey);
    enqueue(pipelineKey);
  });
  const activatorPods: Cache<Pod> = new Cache(PODS, {
    api,
    logger,
    namespace,
    labelSelector: options.activatorSelector,
    onChange: () => activators.follow(activatorPods.list()),
  });
  const caches = [...Object.values(cluster), activatorPods];
  const key = await loadKey(api, { namespace, name: `${name}-key` });
  const isLeader = (): boolean => election.isLeader;
  const context: OperatorContext = {
    options,
    api,
    cluster,
    sidecars,
    monitor,
    activators,
    key,
    isLeader,
    enqueue,
  };

  const reconcilers = new Map<string, Reconciler>();
  const queue = new WorkQueue(WORKERS_MAX, async (pipelineKey) => {
    const [namespace, name] = pipelineKey.split('/');
    const pipeline = cluster.pipelines.get({ namespace, name });
    if (!pipeline || !election.isLeader) return void reconcilers.delete(pipelineKey);
    const known = reconcilers.get(pipelineKey);
    const reconciler =
      known?.uid === pipeline.metadata.uid ? known : new Reconciler(context, pipeline.metadata.uid);
    reconcilers.set(pipelineKey, reconciler);
    const stopTimer = metrics.reconcileSeconds.startTimer();
    try {
      await reconciler.reconcile(pipeline);
      metrics.reconciles.inc({ result: 'success' });
    } catch (error) {
      // The cache was behind, which the next pass mends.
      const isRace = hasStatus(error, 404, 409);
      metrics.reconciles.inc({ result: isRace ? 'conflict' : 'error' });
      logger[isRace ? 'debug' : 'warn'](
        { pipeline: pipelineKey, cause: presentable(String(error)) },
        'a pass failed; trying again',
      );
      throw error;
    } finally {
      stopTimer();
    }
  });
  const resync = () => {
    for (const each of new Set([
      ...reconcilers.keys(),
      ...cluster.pipelines.list().map(({ metadata }) => keyOf(metadata)),
    ]))
      enqueue(each);
  };

  let ready = false;
  const admin = await serveAdmin(bindAddress, options.adminPort, metrics.registry, () => ready);
  await load(caches);
  activators.follow(activatorPods.list());
  await activators.loaded();
  const timers = [
    setInterval(() => monitor.poll(cluster.pods.list()), TICK_MS),
    setInterval(resync, RESYNC_INTERVAL_MS),
  ];
  monitor.poll(cluster.pods.list());
  const host = isIPv6(bindAddress) ? `[${bindAddress}]` : bindAddress;
  scaler = await serveScaler(`${host}:${options.scalerPort}`, scalerSource(context));
  election.start(() => {
    logger.info('this replica leads');
    resync();
  });
  ready = true;
  logger.info({ watchNamespace: options.watchNamespace }, 'the operator is running');

  return {
    async stop() {
      ready = false;
      for (const timer of timers) clearInterval(timer);
      await queue.stop();
      await releaseOwnNamespace(context).catch((error: Error) =>
        logger.warn({ cause: error.message }, 'cannot release the pipelines'),
      );
      await election.stop();
      await scaler?.close();
      admin.close().closeAllConnections();
      await Promise.all([
        ...caches.map((cache) => cache.stop()),
        activators.close(),
        sidecars.close(),
        api.close(),
      ]);
    },
  };
}

/** Acting on half a view could take a replica for gone. Only KEDA's kinds may be missing. */
async function load(caches: Pick<Cache, 'start' | 'state' | 'resource'>[]): Promise<void> {
  await Promise.all(caches.map((cache) => cache.start()));
  const deadlineMs = performance.now() + LOAD_MS_MAX;
  for (;;) {
    const missing = caches.find(
      (cache) =>
        cache.state === 'loading' ||
        (cache.state === 'absent' && !cache.resource.apiVersion.startsWith('keda.sh/')),
    );
    if (!missing) return;
    if (performance.now() > deadlineMs)
      throw new Error(`cannot list ${missing.resource.plural}: is the chart installed?`);
    await sleep(200);
  }
}

function scalerSource(context: OperatorContext): ScalerSource {
  const { cluster, monitor } = context;
  return (namespace, name) => {
    const pipeline = cluster.pipelines.get({ namespace, name });
    const settings = pipeline?.spec.autoscaling;
    if (!pipeline || !settings) return undefined;
    const observation = () =>
      observePipeline(pipeline, replicasOf(cluster, pipeline, pipeline.spec.replicas), monitor);
    return {
      targetPressure: settings.targetPressure,
      active: () =>
        maySleep(pipeline.spec) ? awakeReasonOf(context, pipeline) !== undefined : pipeline.spec.replicas > 0,
      // The leader's decisions reach the other replicas through the status.
      metric: () => metricFor(pipeline.status?.scaling ?? {}, observation(), settings),
    };
  };
}
