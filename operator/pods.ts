// Reads what Kubernetes says about a pod.
import { isIPv6 } from 'node:net';
import type { V1PodCondition } from '@kubernetes/client-node';
import { CONTAINER_NAME } from '../crds/cluster-rules.ts';
import type { Pod } from './kubernetes/resources.ts';

function conditionOf(pod: Pod | undefined, type: string): V1PodCondition | undefined {
  return pod?.status?.conditions?.find((condition) => condition.type === type);
}

export function isReady(pod: Pod | undefined): boolean {
  return conditionOf(pod, 'Ready')?.status === 'True' && !pod?.metadata.deletionTimestamp;
}

export function originOf(pod: Pod, port: number): string {
  const address = pod.status?.podIP ?? '';
  return `http://${isIPv6(address) ? `[${address}]` : address}:${port}`;
}

const MESH_CONTAINERS = { 'istio-proxy': 'Istio', 'linkerd-proxy': 'Linkerd', 'consul-dataplane': 'Consul' };

/** The service mesh that the pod shows signs of. */
export function meshOf({ metadata, spec }: Pod): string | undefined {
  if (metadata.annotations?.['ambient.istio.io/redirection'] === 'enabled') return 'Istio';
  const names = [...(spec?.initContainers ?? []), ...(spec?.containers ?? [])].map(({ name }) => name);
  return Object.entries(MESH_CONTAINERS).find(([container]) => names.includes(container))?.[1];
}

export function isUnschedulable(pod: Pod | undefined): boolean {
  return conditionOf(pod, 'PodScheduled')?.status === 'False';
}

export function hasEnded(pod: Pod): boolean {
  return pod.status?.phase === 'Failed' || pod.status?.phase === 'Succeeded';
}

/** Beside an application, Weir is a native sidecar, which is an init container. */
export function hasApplication(pod: Pod): boolean {
  return pod.spec?.initContainers?.some(({ name }) => name === CONTAINER_NAME) ?? false;
}

/** Why a pod is not doing its work, to follow its name in a sentence. */
export function troubleOf(pod: Pod | undefined): string {
  if (!pod) return "has no pod; if that lasts, the StatefulSet's events say why";
  if (pod.metadata.deletionTimestamp) return 'is stopping';
  if (isUnschedulable(pod)) return `cannot be scheduled: ${conditionOf(pod, 'PodScheduled')?.message}`;
  const containers = [...(pod.status?.initContainerStatuses ?? []), ...(pod.status?.containerStatuses ?? [])];
  const stuck = containers.find(({ ready, state }) => !ready && !state?.terminated);
  if (!stuck) return pod.status?.phase === 'Running' ? 'does not answer on its admin port' : 'is starting';
  const reason = stuck.state?.waiting?.reason ?? 'not ready';
  if (stuck.state?.running && !stuck.started && stuck.restartCount === 0) return 'is starting';
  if (reason === 'ContainerCreating' || reason === 'PodInitializing') {
    return "is starting; if that lasts, look for a missing Secret or volume in the pod's events";
  }
  // Only Weir's own last words are known to hold no secret.
  const lastWords =
    stuck.name === CONTAINER_NAME && stuck.lastState?.terminated?.message?.trim().split('\n').at(-1);
  return `has container ${stuck.name} ${stuck.state?.waiting ? 'in ' : ''}${reason}${lastWords ? `: ${lastWords}` : ''}`;
}
