// The kinds of object that the operator reads or writes.
import type {
  V1ConfigMap,
  V1EndpointSlice,
  V1Lease,
  V1Namespace,
  V1ObjectMeta,
  V1PersistentVolumeClaim,
  V1Pod,
  V1Secret,
  V1Service,
  V1StatefulSet,
} from '@kubernetes/client-node';
import type { Condition, PipelineStatus } from '../../crds/cluster.ts';
import { GROUP, KIND, type PipelineSpec, VERSION } from '../../crds/pipeline.ts';

/** An object as the API server sends it. Its times are strings, whatever the library's types say. */
export type Stored<Body = object> = Body & {
  metadata: V1ObjectMeta & { name: string; namespace: string; uid: string; resourceVersion: string };
};

export type PipelineObject = Stored<{ spec: PipelineSpec; status?: PipelineStatus }>;
export type Pod = Stored<V1Pod>;
export type Claim = Stored<V1PersistentVolumeClaim>;
export type StatefulSet = Stored<V1StatefulSet>;
export type Service = Stored<V1Service>;
export type EndpointSlice = Stored<V1EndpointSlice>;
export type ScaledObject = Stored<{ status?: { conditions?: Partial<Condition>[] } }>;

export interface Resource<Type extends Stored = Stored> {
  apiVersion: string;
  kind: string;
  plural: string;
  /** Never set: it only carries the type. */
  type?: Type;
}

function resource<Type extends Stored = Stored>(apiVersion: string, kind: string): Resource<Type> {
  return { apiVersion, kind, plural: `${kind.toLowerCase()}s` };
}

export const PIPELINES = resource<PipelineObject>(`${GROUP}/${VERSION}`, KIND);
export const STATEFUL_SETS = resource<StatefulSet>('apps/v1', 'StatefulSet');
export const PODS = resource<Pod>('v1', 'Pod');
export const CLAIMS = resource<Claim>('v1', 'PersistentVolumeClaim');
export const SERVICES = resource<Service>('v1', 'Service');
export const ENDPOINT_SLICES = resource<EndpointSlice>('discovery.k8s.io/v1', 'EndpointSlice');
export const CONFIG_MAPS = resource<Stored<V1ConfigMap>>('v1', 'ConfigMap');
export const SECRETS = resource<Stored<V1Secret>>('v1', 'Secret');
export const EVENTS = resource('v1', 'Event');
export const NAMESPACES = resource<Stored<V1Namespace>>('v1', 'Namespace');
export const DISRUPTION_BUDGETS = resource('policy/v1', 'PodDisruptionBudget');
export const LEASES = resource<Stored<V1Lease>>('coordination.k8s.io/v1', 'Lease');
export const SCALED_OBJECTS = resource<ScaledObject>('keda.sh/v1alpha1', 'ScaledObject');
export const TRIGGER_AUTHENTICATIONS = resource('keda.sh/v1alpha1', 'TriggerAuthentication');

export interface Address {
  namespace?: string | undefined;
  name?: string | undefined;
}

export function pathOf({ apiVersion, plural }: Resource, { namespace, name }: Address): string {
  const root = apiVersion.includes('/') ? 'apis' : 'api';
  return [
    '',
    root,
    apiVersion,
    ...(namespace ? ['namespaces', namespace] : []),
    plural,
    ...(name ? [name] : []),
  ].join('/');
}
