// The activator: it stands in for the pods of sleeping pipelines. It only reads from the API server.
import { setTimeout as sleep } from 'node:timers/promises';
import { KubeConfig } from '@kubernetes/client-node';
import { ADMIN_PORT } from '../../crds/cluster-rules.ts';
import { serveAdmin } from '../admin.ts';
import { Api } from '../kubernetes/api.ts';
import { Cache } from '../kubernetes/cache.ts';
import { ENDPOINT_SLICES } from '../kubernetes/resources.ts';
import { PIPELINE_LABEL } from '../names.ts';
import { ACTIVATOR_ADMIN_PORT, DEMAND_PATH, DemandRoute } from './demand.ts';
import { activatorMetrics } from './metrics.ts';
import { Relay, type RelayOptions } from './relay.ts';
import { routesOf } from './routes.ts';

/** Lets the slices that change together be read together. */
const UPDATE_DELAY_MS = 10;
const STOP_MS_MAX = 20_000;
/** At a stop, the time that a connection which was just joined has for its answer. */
const ANSWER_MS = 3000;

export interface ActivatorOptions extends Omit<RelayOptions, 'podAdminPort' | 'onChange' | 'onEnd'> {
  /** The only namespace to serve. Default: all. */
  watchNamespace?: string | undefined;
}

export async function startActivator(options: ActivatorOptions): Promise<{ stop(): Promise<void> }> {
  const { logger, bindAddress, watchNamespace } = options;
  const config = new KubeConfig();
  config.loadFromDefault();
  const api = new Api(config);
  const { registry, outcomes } = activatorMetrics(() => relay);
  const demand = new DemandRoute(() => ({ served: relay.served, wanted: relay.wanted }));
  const relay: Relay = new Relay({
    ...options,
    podAdminPort: ADMIN_PORT,
    onChange: () => demand.announce(),
    onEnd: (pipeline, outcome) => outcomes.labels(...pipeline.split('/'), outcome).inc(),
  });

  let update: NodeJS.Timeout | undefined;
  const follow = (): Promise<void> => {
    update = undefined;
    return relay.setRoutes(routesOf(slices.list()));
  };
  const slices = new Cache(ENDPOINT_SLICES, {
    api,
    logger,
    namespace: watchNamespace,
    labelSelector: PIPELINE_LABEL,
    onChange: () => (update ??= setTimeout(() => void follow(), UPDATE_DELAY_MS)),
  });

  let ready = false;
  const admin = await serveAdmin(bindAddress, ACTIVATOR_ADMIN_PORT, registry, () => ready, {
    [DEMAND_PATH]: (response, query) => demand.handle(response, query),
  });
  await slices.start();
  while (slices.state !== 'loaded') await sleep(200);
  await follow();
  ready = true;
  logger.info({ watchNamespace }, 'the activator is running');

  return {
    async stop() {
      const deadlineMs = performance.now() + STOP_MS_MAX;
      while (relay.count('held', 'joining') > 0 && performance.now() < deadlineMs) await sleep(100);
      if (relay.count('joined') > 0) await sleep(ANSWER_MS);
      await slices.stop();
      clearTimeout(update);
      await Promise.all([relay.close(), api.close()]);
      admin.close().closeAllConnections();
    },
  };
}
