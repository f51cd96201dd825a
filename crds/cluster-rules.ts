// What a spec may not do in a cluster. The CRD refuses these at `kubectl apply`, and the operator checks again.
import { z } from 'zod';
import type { Path, Problem } from './checks.ts';
import type { PipelineSpec } from './pipeline.ts';
import { outputPathOf } from './sink.ts';
import { lagScalersOf, maySleep, SLEEP_RULES } from './sleep.ts';
import { type ListeningPort, listeningPort } from './source.ts';

/** A StatefulSet adds 11 characters to its name for a label, which holds 63. */
export const NAME_LENGTH_MAX = 52;
export const NAME_PATTERN = /^[a-z]([-a-z0-9]*[a-z0-9])?$/;
export const URL_PASSWORD_PATTERN = /:[/][/][^/?#:]*:[^/?#]+@/;
export const ADMIN_PORT = 9464;
/** Weir's container has this name, and its volumes start with it. */
export const CONTAINER_NAME = 'weir';

export const CLUSTER_RULES = {
  name: `the name must be at most ${NAME_LENGTH_MAX} lower-case letters, digits or "-", and start with a letter`,
  secret: 'in a cluster a secret comes from secretKeyRef, not from file or env',
  filePath: 'in a cluster the path must be relative and stay within the data directory',
  urlPassword: 'in a cluster a URL may not hold a password: take it from a Secret with secretKeyRef',
  storageClass: 'storageClassName cannot change: Kubernetes cannot move a volume to another class',
  serviceSources: 'service.sources must name sources that listen on a port',
  volumeNeedsBucket: 'volume: false needs log.bucket',
  volumeFixed:
    'log.volume cannot change: delete the pipeline and apply it again, and it finds its records in the bucket',
  bucketInUse: 'log.bucket cannot be removed or moved while status.unownedLogs lists a backlog in it',
  volumeSize: 'log.size cannot go below status.volumeSize: Kubernetes cannot shrink a volume',
};

/** Every value under the sources, the sinks and the log, so that a field added later is covered too. */
function* valuesOf({ sources, sinks, log }: PipelineSpec): Generator<[value: unknown, path: Path]> {
  function* descend(value: unknown, path: Path): Generator<[unknown, Path]> {
    yield [value, path];
    if (typeof value !== 'object' || value === null) return;
    for (const [key, child] of Object.entries(value)) {
      yield* descend(child, [...path, Array.isArray(value) ? Number(key) : key]);
    }
  }
  yield* descend({ sources, sinks, log }, []);
}

export function secretNames(spec: PipelineSpec): string[] {
  const names = new Set<string>();
  for (const [value, path] of valuesOf(spec)) {
    if (path.at(-2) === 'secretKeyRef' && path.at(-1) === 'name') names.add(String(value));
  }
  return [...names].sort();
}

export function listeningPorts({ sources }: PipelineSpec): ListeningPort[] {
  return sources.flatMap((source) => listeningPort(source) ?? []);
}

const unreserved = (isReserved: (name: string) => boolean) =>
  z.array(z.looseObject({ name: z.string().refine((name) => !isReserved(name), "this name is Weir's own") }));

/** The variables by which the operator tells a sidecar where it runs. */
const OWN_VARIABLES =
  /^(MEMORY_LIMIT_BYTES|WEIR_(REPLICA|PEERS_HOST|START_DRAINING|ADMIN_TOKEN(_FILE)?|\w+_DIR))$/;
const ADJUSTABLE =
  "only env, envFrom, volumeMounts, securityContext, image and imagePullPolicy can be set on Weir's container";

const ownContainer = z.strictObject(
  {
    name: z.string(),
    image: z.string().min(1).optional(),
    imagePullPolicy: z.string().optional(),
    env: unreserved((name) => OWN_VARIABLES.test(name)).optional(),
    envFrom: z.array(z.looseObject({})).optional(),
    volumeMounts: z.array(z.looseObject({ name: z.string(), mountPath: z.string() })).optional(),
    securityContext: z.looseObject({}).optional(),
  },
  { error: ({ code }) => (code === 'unrecognized_keys' ? ADJUSTABLE : undefined) },
);

export function applicationContainers({ template }: PipelineSpec): { name: string }[] {
  return template?.spec?.containers?.filter(({ name }) => name !== CONTAINER_NAME) ?? [];
}

/** The little of a pod spec that the operator itself relies on. The API server checks the rest. */
const podSpec = z.looseObject({
  initContainers: unreserved((name) => name === CONTAINER_NAME).optional(),
  volumes: unreserved((name) => name.startsWith(`${CONTAINER_NAME}-`)).optional(),
  imagePullSecrets: z.array(z.unknown()).optional(),
  securityContext: z.looseObject({}).optional(),
});

/** The cluster's rules that are wrong anywhere, which `weir check` therefore reports too. */
export function* clusterFieldProblems(spec: PipelineSpec): Generator<Problem> {
  for (const [index, name] of spec.service?.sources.entries() ?? []) {
    if (!spec.sources.some((source) => source.name === name && listeningPort(source)))
      yield { path: ['service', 'sources', index], message: `no source named "${name}" listens on a port` };
  }
  if (!spec.log.volume && !spec.log.bucket)
    yield { path: ['log', 'volume'], message: CLUSTER_RULES.volumeNeedsBucket };
  for (const [index, sink] of spec.log.volume ? [] : spec.sinks.entries()) {
    if (outputPathOf(sink) !== undefined)
      yield {
        path: ['sinks', index],
        message: 'with log.volume: false its output would be lost with the pod',
      };
  }
  const containers = spec.template?.spec?.containers ?? [];
  for (const [index, container] of containers.entries()) {
    if (container.name !== CONTAINER_NAME) continue;
    const path = ['template', 'spec', 'containers', index];
    if (containers.findIndex(({ name }) => name === CONTAINER_NAME) < index)
      yield { path: [...path, 'name'], message: "only one container can adjust Weir's own" };
    for (const issue of ownContainer.safeParse(container).error?.issues ?? [])
      yield { path: [...path, ...(issue.path as Path)], message: issue.message };
  }
  if (!maySleep(spec)) return;
  const path = ['autoscaling', 'minReplicas'];
  if (applicationContainers(spec).length > 0) yield { path, message: SLEEP_RULES.application };
  for (const source of spec.sources) {
    const scalers = lagScalersOf(source, (address) => address);
    if (typeof scalers === 'string')
      yield {
        path,
        message: `cannot be 0, since the source "${source.name}" could not wake the pipeline: ${scalers}`,
      };
  }
}

export function clusterProblems(spec: PipelineSpec): Problem[] {
  const problems: Problem[] = [];
  for (const [value, path] of valuesOf(spec)) {
    // A column may have any name, such as "env".
    if (typeof value !== 'string' || path.at(-2) === 'columns') continue;
    const field = path.at(-1);
    if (field === 'file' || field === 'env') problems.push({ path, message: CLUSTER_RULES.secret });
    if (URL_PASSWORD_PATTERN.test(value)) problems.push({ path, message: CLUSTER_RULES.urlPassword });
    if (field === 'path' && path.at(-2) === 'file' && (value[0] === '/' || value.split('/').includes('..'))) {
      problems.push({ path, message: CLUSTER_RULES.filePath });
    }
  }

  for (const { path, message } of podSpec.safeParse(spec.template?.spec ?? {}).error?.issues ?? []) {
    problems.push({ path: ['template', 'spec', ...(path as Path)], message });
  }
  return problems;
}
