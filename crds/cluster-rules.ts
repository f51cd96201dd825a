// What a spec may not do in a cluster. The CRD refuses these at `kubectl apply`, and the operator checks again.
import { z } from 'zod';
import type { Path, Problem } from './checks.ts';
import type { PipelineSpec } from './pipeline.ts';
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
  volumeSize: 'log.size cannot go below status.volumeSize: Kubernetes cannot shrink a volume',
};

/** Every value under the sources and sinks, so that a field added later is covered too. */
function* valuesOf({ sources, sinks }: PipelineSpec): Generator<[value: unknown, path: Path]> {
  function* descend(value: unknown, path: Path): Generator<[unknown, Path]> {
    yield [value, path];
    if (typeof value !== 'object' || value === null) return;
    for (const [key, child] of Object.entries(value)) {
      yield* descend(child, [...path, Array.isArray(value) ? Number(key) : key]);
    }
  }
  yield* descend({ sources, sinks }, []);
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
const containers = unreserved((name) => name === CONTAINER_NAME);

/** The little of a pod spec that the operator itself relies on. The API server checks the rest. */
const podSpec = z.looseObject({
  containers: containers.optional(),
  initContainers: containers.optional(),
  volumes: unreserved((name) => name.startsWith(`${CONTAINER_NAME}-`)).optional(),
  imagePullSecrets: z.array(z.unknown()).optional(),
  securityContext: z.looseObject({}).optional(),
});

export function clusterProblems(spec: PipelineSpec): Problem[] {
  const problems: Problem[] = [];
  for (const [value, path] of valuesOf(spec)) {
    if (typeof value !== 'string') continue;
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
