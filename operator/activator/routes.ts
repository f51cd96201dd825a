// What the activator and the operator agree on. The operator gives a sleeping pipeline's Services a second
// EndpointSlice, which names the activator's pods and a port of theirs for each source. The activator reads those
// slices, and Kubernetes' own for the pipeline's pods, so it goes on relaying while the operator is down.
import type { EndpointSlice } from '../kubernetes/resources.ts';
import { keyOf, PIPELINE_LABEL, pipelineKeyOf } from '../names.ts';

export const SERVICE_LABEL = 'kubernetes.io/service-name';
export const MANAGER_LABEL = 'endpointslice.kubernetes.io/managed-by';
export const MANAGER = 'operator.weir.dev';
const KUBERNETES_MANAGER = 'endpointslice-controller.k8s.io';
/** Clear of the activator's admin port, and of the ports that Linux gives to outgoing connections. */
export const RELAY_PORTS = { least: 10_000, most: 29_999 };

export interface Target {
  address: string;
  port: number;
  /** What Kubernetes says, which is a second or two late. */
  ready: boolean;
}

export interface Route {
  /** As in `namespace/name`. */
  pipeline: string;
  /** On which the activator listens. */
  port: number;
  targets: Target[];
}

export function isActivatorSlice({ metadata }: EndpointSlice): boolean {
  return metadata.labels?.[MANAGER_LABEL] === MANAGER;
}

export function isPodSliceOf({ metadata }: EndpointSlice, service: string): boolean {
  return (
    metadata.labels?.[MANAGER_LABEL] === KUBERNETES_MANAGER && metadata.labels[SERVICE_LABEL] === service
  );
}

/** The pipeline that has each port. Should two have been given the same one, the older slice keeps it. */
export function portOwners(slices: EndpointSlice[]): Map<number, { pipeline: string; name: string }> {
  const age = ({ metadata }: EndpointSlice): string =>
    `${String(metadata.creationTimestamp)} ${keyOf(metadata)}`;
  const owners = new Map<number, { pipeline: string; name: string }>();
  for (const slice of slices
    .filter(isActivatorSlice)
    .sort((one, other) => (age(one) < age(other) ? -1 : 1))) {
    for (const { name = '', port = 0 } of slice.ports ?? []) {
      if (port < RELAY_PORTS.least || port > RELAY_PORTS.most || owners.has(port)) continue;
      owners.set(port, { pipeline: pipelineKeyOf(slice), name });
    }
  }
  return owners;
}

export function routesOf(slices: EndpointSlice[]): Route[] {
  const podSlices = Map.groupBy(
    slices.filter((slice) => isPodSliceOf(slice, slice.metadata.labels?.[PIPELINE_LABEL] ?? '')),
    pipelineKeyOf,
  );
  return [...portOwners(slices)].map(([port, { pipeline, name }]) => ({
    pipeline,
    port,
    targets: (podSlices.get(pipeline) ?? []).flatMap((slice) => targetsOf(slice, name)),
  }));
}

function targetsOf({ ports, endpoints }: EndpointSlice, portName: string): Target[] {
  const port = ports?.find(({ name }) => name === portName)?.port;
  if (port === undefined) return [];
  return (endpoints ?? [])
    .filter(({ conditions }) => !conditions?.terminating)
    .map(({ addresses, conditions }) => ({ address: addresses[0], port, ready: conditions?.ready === true }));
}
