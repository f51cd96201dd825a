import type { WebhookSourceSpec } from '../../../crds/connectors/webhook.ts';
import { pipelineSpec } from '../../../crds/pipeline.ts';
import { formatBytes, toBytes } from '../../../crds/units.ts';
import { Problem } from '../../codec/problem.ts';
import { Tokens } from '../../net/auth/tokens.ts';
import { LaneContext, timeoutsOf } from '../../net/http/lane-context.ts';
import { Origins } from '../../net/http/origins.ts';
import { problemReply } from '../../net/http/reply.ts';
import type { RequestHead, Route } from '../../net/http/route.ts';
import { Router } from '../../net/http/router.ts';
import { startHttpSource } from '../../net/http/source.ts';
import type { Limits } from '../../sdk/context.ts';
import type { StartSource } from '../../sdk/source.ts';
import { Endpoint } from './endpoint.ts';

/** GitHub's payloads reach 25 MB, and it does not send a refused one again. */
const BODY_SIZE = '25Mi';

/** A limit that was lowered on purpose holds here too. */
function bodyBytesMaxOf({ bodyBytes }: WebhookSourceSpec, limits: Limits): number {
  if (bodyBytes !== undefined) return toBytes(bodyBytes);
  const defaults = pipelineSpec.shape.limits.parse({});
  const lowered = (['recordBytes', 'requestBytes'] as const)
    .filter((field) => limits[field] < toBytes(defaults[field]))
    .map((field) => limits[field]);
  return Math.min(toBytes(BODY_SIZE), ...lowered);
}

function routeOf(endpoints: ReadonlyMap<string, Endpoint>, bodyBytesMax: number): Route {
  const endpointOf = ({ path }: RequestHead): Endpoint | undefined =>
    endpoints.get(path.slice(1, path.endsWith('/') ? -1 : undefined));
  const tooLarge = new Problem(
    413,
    `the body is larger than webhook.bodyBytes (${formatBytes(bodyBytesMax)})`,
  );
  return {
    path: '/',
    methods: ['POST', 'GET', 'HEAD'],
    plan(head) {
      const endpoint = endpointOf(head);
      if (!endpoint) throw new Problem(404, 'no such endpoint');
      return endpoint.plan(head);
    },
    describe(given, head) {
      // The lanes know the limit by the name that it has on other sources.
      const problem =
        given.status === 413 && given.message.includes('limits.requestBytes') ? tooLarge : given;
      endpointOf(head)?.warnOfRefusal(problem);
      return problemReply(problem);
    },
  };
}

export const start: StartSource<'webhook'> = async ({ name, webhook }, context) => {
  const { logger, secrets } = context;
  const bodyBytesMax = bodyBytesMaxOf(webhook, context.limits);
  const endpoints = new Map<string, Endpoint>();
  for (const spec of webhook.endpoints) {
    try {
      endpoints.set(spec.name, new Endpoint(spec, name, bodyBytesMax, context));
    } catch (error) {
      throw new Error(`endpoint "${spec.name}": ${(error as Error).message}`, { cause: error });
    }
  }
  const detach = secrets.onChange(() => {
    for (const endpoint of endpoints.values()) endpoint.reloadSecrets();
  });
  await context.dedupe.ready;
  const timeouts = timeoutsOf(webhook, Boolean(context.replica.peersHost));
  // Each endpoint checks its own credential.
  const tokens = new Tokens(undefined, secrets);
  const routes = [routeOf(endpoints, bodyBytesMax)];
  const router = new Router({ routes, tokens, origins: new Origins(), secure: Boolean(webhook.tls), logger });
  const limits = { ...context.limits, recordBytes: bodyBytesMax, requestBytes: bodyBytesMax };
  const onStopped = (): void => {
    tokens.close();
    detach();
  };
  const lanes = new LaneContext(context.intake, router, limits, timeouts);
  const source = await startHttpSource(lanes, { port: webhook.port, tls: webhook.tls, onStopped }, context);
  const paths = [...endpoints.keys()].map((each) => `/${each}`);
  logger.info(`webhooks are taken on port ${webhook.port}, at ${paths.join(', ')}`);
  // It has no readers to report.
  return { ...source, health: () => ({}) };
};
