// The pods of a pipeline: the template of its replicas, and the finisher that is cut from it.
import type {
  V1Container,
  V1PodSpec,
  V1PodTemplateSpec,
  V1ResourceRequirements,
  V1Volume,
} from '@kubernetes/client-node';
import {
  ADMIN_PORT,
  applicationContainers,
  CONTAINER_NAME,
  listeningPorts,
  secretNames,
} from '../../crds/cluster-rules.ts';
import type { PipelineSpec } from '../../crds/pipeline.ts';
import { toBytes } from '../../crds/units.ts';
import type { Manifest } from '../kubernetes/api.ts';
import type { PipelineObject } from '../kubernetes/resources.ts';
import {
  ADMIN_PORT_NAME,
  childMetadata,
  claimName,
  configMapName,
  DATA_VOLUME,
  DIGEST_ANNOTATION,
  digest,
  finisherName,
  peersServiceName,
  portName,
  ROLE_LABEL,
  replicaLabels,
} from '../names.ts';
import type { ChildOptions } from '../options.ts';
import { CONFIG_FILE, restartFields } from './config.ts';
import { type DefaultIds, defaultIds, USER_ID, weirContainerOf } from './user-ids.ts';

/** The library declares its types as classes, but these are plain objects. */
type Plain<Type> = Type extends Date ? Type : { [Key in keyof Type]: Plain<Type[Key]> };

/** Without it, the cluster autoscaler removes no node that has a pod with an emptyDir on disk. */
const EVICTABLE_ANNOTATION = 'cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes';
const MEBIBYTE = 2 ** 20;
const MEMORY_REQUEST_BYTES = 192 * MEBIBYTE;
const MEMORY_BESIDE_TERMS_BYTES = 464 * MEBIBYTE;
/** Traffic keeps arriving for a moment after a pod is deleted. */
const PRE_STOP_SECONDS = 5;
/** That moment, and the 25 s in which a sidecar stops. */
const GRACE_SECONDS = 35;
const APPLICATION_GRACE_SECONDS = 30;

function resourcesOf({
  resources: { requests = {}, limits = {} } = {},
  log,
}: PipelineSpec): V1ResourceRequirements {
  // As in Kubernetes, a limit without a request is also the request.
  const request = requests.memory ?? limits.memory ?? MEMORY_REQUEST_BYTES;
  const memory =
    limits.memory ?? Math.max(MEMORY_BESIDE_TERMS_BYTES + 3 * toBytes(log.termLength), toBytes(request));
  const quantities = (values: Record<string, string | number>) =>
    Object.fromEntries(
      Object.entries(values).map(([name, value]) => [
        name,
        typeof value === 'number' && value > 0 && value % MEBIBYTE === 0
          ? `${value / MEBIBYTE}Mi`
          : `${value}`,
      ]),
    );
  return {
    requests: quantities({ ...(limits.cpu === undefined && { cpu: '100m' }), ...requests, memory: request }),
    limits: quantities({ ...limits, memory }),
  };
}

function mountsOf(
  name: string,
  spec: PipelineSpec,
  adminSecret: string,
): [mountPath: string, volume: V1Volume][] {
  const secret = (secretName: string) => ({ secretName, defaultMode: 0o440 });
  return [
    ['/etc/weir/config', { name: 'weir-config', configMap: { name: configMapName(name) } }],
    ['/etc/weir/admin', { name: 'weir-admin', secret: secret(adminSecret) }],
    ['/run/weir/terms', { name: 'weir-terms', emptyDir: { medium: 'Memory' } }],
    // Kubernetes leaves a container that mounts this path without the API token that an application may need.
    // In memory, since the cluster autoscaler removes no node that has a pod with an emptyDir on disk.
    [
      '/var/run/secrets/kubernetes.io/serviceaccount',
      { name: 'weir-no-token', emptyDir: { medium: 'Memory' } },
    ],
    ...secretNames(spec).map((secretName, index): [string, V1Volume] => [
      `/etc/weir/secrets/${secretName}`,
      { name: `weir-secret-${index}`, secret: secret(secretName) },
    ]),
  ];
}

/** Merges the template's container named `weir` into the operator's. */
function adjusted(sidecar: Plain<V1Container>, own: Plain<V1Container> | undefined): Plain<V1Container> {
  if (!own) return sidecar;
  return {
    ...sidecar,
    ...own,
    env: [...(sidecar.env ?? []), ...(own.env ?? [])],
    volumeMounts: [...(sidecar.volumeMounts ?? []), ...(own.volumeMounts ?? [])],
    securityContext: { ...sidecar.securityContext, ...own.securityContext },
  };
}

function sidecarContainer(
  { metadata }: PipelineObject,
  spec: PipelineSpec,
  mounts: [string, V1Volume][],
  ids: DefaultIds['container'],
  options: ChildOptions,
): Plain<V1Container> {
  const probe = (path: string, periodSeconds: number, failureThreshold: number) => ({
    httpGet: { path, port: ADMIN_PORT },
    periodSeconds,
    failureThreshold,
    timeoutSeconds: 5,
  });
  return {
    name: CONTAINER_NAME,
    image: options.image,
    imagePullPolicy: options.imagePullPolicy,
    args: [
      'run',
      `/etc/weir/config/${CONFIG_FILE}`,
      '--bind=any',
      `--admin-port=${ADMIN_PORT}`,
      '--memory-limit=$(MEMORY_LIMIT_BYTES)',
    ],
    env: [
      {
        name: 'MEMORY_LIMIT_BYTES',
        valueFrom: { resourceFieldRef: { resource: 'limits.memory', divisor: '1' } },
      },
      {
        name: 'WEIR_REPLICA',
        valueFrom: { fieldRef: { fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']" } },
      },
      {
        name: 'WEIR_PEERS_HOST',
        value: `${peersServiceName(metadata.name)}.${metadata.namespace}.svc.${options.clusterDomain}`,
      },
      { name: 'WEIR_DATA_DIR', value: '/var/lib/weir/data' },
      { name: 'WEIR_TERMS_DIR', value: '/run/weir/terms' },
      { name: 'WEIR_SECRETS_DIR', value: '/etc/weir/secrets' },
      { name: 'WEIR_ADMIN_TOKEN_FILE', value: '/etc/weir/admin/token' },
    ],
    ports: [
      ...listeningPorts(spec).map((port) => ({
        name: portName(port),
        containerPort: port.port,
        protocol: port.protocol,
      })),
      { name: ADMIN_PORT_NAME, containerPort: ADMIN_PORT, protocol: 'TCP' },
    ],
    resources: resourcesOf(spec),
    volumeMounts: [
      { name: DATA_VOLUME, mountPath: '/var/lib/weir' },
      ...mounts.map(([mountPath, { name }]) => ({ name, mountPath, readOnly: name !== 'weir-terms' })),
    ],
    // Recovering a large log takes a while.
    startupProbe: probe('/healthz', 1, 900),
    livenessProbe: probe('/healthz', 10, 6),
    readinessProbe: probe('/readyz', 2, 2),
    lifecycle: { preStop: { sleep: { seconds: PRE_STOP_SECONDS } } },
    terminationMessagePolicy: 'FallbackToLogsOnError',
    securityContext: {
      runAsNonRoot: true,
      ...ids,
      allowPrivilegeEscalation: false,
      readOnlyRootFilesystem: true,
      capabilities: { drop: ['ALL'] },
      seccompProfile: { type: 'RuntimeDefault' },
    },
  };
}

/** `live` is the pod spec that the StatefulSet has now. */
export function podTemplate(
  pipeline: PipelineObject,
  spec: PipelineSpec,
  adminSecret: string,
  options: ChildOptions,
  live: V1PodSpec | undefined,
): V1PodTemplateSpec {
  const { name } = pipeline.metadata;
  const { labels, annotations } = spec.template?.metadata ?? {};
  const user = (spec.template?.spec ?? {}) as Partial<Plain<V1PodSpec>>;
  const mounts = mountsOf(name, spec, adminSecret);
  const ids = defaultIds(user, live, options.platformUserIds);
  const sidecar = adjusted(
    sidecarContainer(pipeline, spec, mounts, ids.container, options),
    weirContainerOf(user),
  );
  const application = applicationContainers(spec);
  // A volume that was drained keeps its intake closed until the operator opens it: the application must wait.
  const startupProbe = { ...sidecar.startupProbe, httpGet: sidecar.readinessProbe?.httpGet };
  // A native sidecar starts before the application and stops after it.
  const containers =
    application.length > 0
      ? {
          containers: application,
          initContainers: [
            { ...sidecar, restartPolicy: 'Always', startupProbe },
            ...(user.initContainers ?? []),
          ],
        }
      : { containers: [sidecar] };
  const defaults =
    application.length > 0
      ? { terminationGracePeriodSeconds: GRACE_SECONDS + APPLICATION_GRACE_SECONDS }
      : {
          terminationGracePeriodSeconds: GRACE_SECONDS,
          automountServiceAccountToken: false,
          enableServiceLinks: false,
        };
  const lowPorts = listeningPorts(spec).some(({ port }) => port < 1024);
  const podSpec = {
    ...defaults,
    ...user,
    ...containers,
    volumes: [
      ...(spec.log.volume ? [] : [{ name: DATA_VOLUME, emptyDir: {} }]),
      ...mounts.map(([, volume]) => volume),
      ...(user.volumes ?? []),
    ],
    imagePullSecrets: [
      ...options.imagePullSecrets.map((secret) => ({ name: secret })),
      ...(user.imagePullSecrets ?? []),
    ],
    securityContext: {
      ...ids.pod,
      // Only their owner may open the log's files, so after a change of user the kubelet must open them to the group.
      // An application's volumes can be too large for that.
      fsGroupChangePolicy:
        application.length > 0 && sidecar.securityContext?.runAsUser === USER_ID
          ? 'OnRootMismatch'
          : 'Always',
      ...(lowPorts && { sysctls: [{ name: 'net.ipv4.ip_unprivileged_port_start', value: '0' }] }),
      ...user.securityContext,
    },
  };
  const version = digest([podSpec, labels, annotations, restartFields(spec)]);
  return {
    metadata: {
      labels: { ...labels, ...replicaLabels(name) },
      annotations: {
        ...(!spec.log.volume && { [EVICTABLE_ANNOTATION]: DATA_VOLUME }),
        ...annotations,
        [DIGEST_ANNOTATION]: version,
      },
    },
    spec: podSpec,
  };
}

/** Cut from the StatefulSet's template, not from the spec, so that it works while the spec is refused. */
export function finisherPod(
  pipeline: PipelineObject,
  template: Plain<V1PodTemplateSpec>,
  ordinal: number,
): Manifest {
  const { name } = pipeline.metadata;
  const { volumes = [] } = template.spec ?? {};
  const sidecar: Plain<V1Container> | undefined = weirContainerOf(template.spec);
  const startupProbe = { ...sidecar?.startupProbe, httpGet: sidecar?.livenessProbe?.httpGet };
  const env = [
    ...(sidecar?.env ?? []).filter((variable) => variable.name !== 'WEIR_REPLICA'),
    { name: 'WEIR_REPLICA', value: `${ordinal}` },
    { name: 'WEIR_START_DRAINING', value: 'true' },
  ];
  return {
    metadata: {
      ...childMetadata(pipeline, finisherName(name, ordinal)),
      labels: { ...template.metadata?.labels, [ROLE_LABEL]: 'finisher' },
      annotations: { ...template.metadata?.annotations, [DIGEST_ANNOTATION]: digest(template) },
    },
    spec: {
      ...template.spec,
      initContainers: [],
      automountServiceAccountToken: false,
      containers: [{ ...sidecar, env, startupProbe, restartPolicy: undefined, lifecycle: undefined }],
      volumes: [
        { name: DATA_VOLUME, persistentVolumeClaim: { claimName: claimName(name, ordinal) } },
        ...volumes.filter((volume) => sidecar?.volumeMounts?.some((mount) => mount.name === volume.name)),
      ],
    },
  };
}
