// A pipeline's Services.
import { ADMIN_PORT } from '../../crds/cluster-rules.ts';
import type { PipelineSpec } from '../../crds/pipeline.ts';
import { listeningPort, type SourceSpec, sourceKind, sourceTraits } from '../../crds/source.ts';
import type { Manifest } from '../kubernetes/api.ts';
import type { PipelineObject } from '../kubernetes/resources.ts';
import {
  ADMIN_PORT_NAME,
  childMetadata,
  externalServiceName,
  peersServiceName,
  portName,
  replicaLabels,
} from '../names.ts';

/** Gateways and meshes both know `kubernetes.io/h2c`, whereas only some know `grpc`. */
const APP_PROTOCOLS = {
  http: { plain: 'http', secure: 'https' },
  grpc: { plain: 'kubernetes.io/h2c', secure: 'https' },
  TCP: { plain: 'tcp', secure: 'tls' },
  UDP: { plain: 'udp', secure: 'udp' },
};

function portsOf(sources: SourceSpec[]): object[] {
  return sources.flatMap((source) => {
    const listener = listeningPort(source);
    if (!listener) return [];
    const { plain, secure } = APP_PROTOCOLS[sourceTraits(source).speaks ?? listener.protocol];
    const { tls } = source[sourceKind(source)] as { tls?: object };
    return {
      name: portName(listener),
      port: listener.port,
      protocol: listener.protocol,
      appProtocol: tls ? secure : plain,
    };
  });
}

export function services(pipeline: PipelineObject, spec: PipelineSpec): Manifest[] {
  const { name } = pipeline.metadata;
  const selector = replicaLabels(name);
  const admin = { name: ADMIN_PORT_NAME, port: ADMIN_PORT, protocol: 'TCP', appProtocol: 'http' };
  const ports = [...portsOf(spec.sources), admin];
  const own = [
    { metadata: childMetadata(pipeline, name), spec: { selector, ports, ipFamilyPolicy: 'PreferDualStack' } },
    // Of one family, so that each replica is listed once.
    {
      metadata: childMetadata(pipeline, peersServiceName(name)),
      spec: { selector, ports, clusterIP: 'None', publishNotReadyAddresses: true },
    },
  ];
  if (!spec.service) return own;
  const { sources, annotations, ...fields } = spec.service;
  const external = {
    metadata: { ...childMetadata(pipeline, externalServiceName(name)), annotations },
    spec: {
      ...fields,
      selector,
      ports: portsOf(spec.sources.filter((source) => sources.includes(source.name))),
    },
  };
  return [...own, external];
}
