// The EndpointSlices that point a pipeline's Services at the activator. Pure.
//
// The Services keep their selectors, so Kubernetes itself lists the pods of a pipeline that is awake, and the
// operator being down cannot strand it. These slices only add to that list.
import { randomInt } from 'node:crypto';
import { isIP } from 'node:net';
import { MANAGER, MANAGER_LABEL, portOwners, RELAY_PORTS, SERVICE_LABEL } from '../activator/routes.ts';
import type { Manifest } from '../kubernetes/api.ts';
import type { EndpointSlice, PipelineObject, Pod, Service } from '../kubernetes/resources.ts';
import { ADMIN_PORT_NAME, childMetadata, keyOf } from '../names.ts';

/** `standby`: a proxy uses the activator only while no pod is ready, as it would a pod that is stopping. */
export type ActivatorUse = 'on' | 'standby' | 'off';

/** Not the admin port, so that a scrape or a browser wakes nothing. */
export function relayedPorts({ spec }: Service) {
  return (spec?.ports ?? []).filter(({ name, protocol }) => name !== ADMIN_PORT_NAME && protocol === 'TCP');
}

/** The activator's port for each name. `known` are those given before, which the cache may not show yet. */
export function assignPorts(
  pipeline: PipelineObject,
  names: string[],
  known: Map<string, number>,
  allSlices: EndpointSlice[],
): Map<string, number> {
  const key = keyOf(pipeline.metadata);
  const owners = portOwners(allSlices);
  const taken = new Set([...owners.keys(), ...known.values()]);
  const fresh = (): number => {
    const { least, most } = RELAY_PORTS;
    // From a random start, so that a port is not soon given again while a node still routes to it.
    const start = randomInt(most - least + 1);
    for (let offset = 0; offset <= most - least; offset++) {
      const port = least + ((start + offset) % (most - least + 1));
      if (taken.has(port)) continue;
      taken.add(port);
      return port;
    }
    throw new Error('the activator has no port left for another pipeline');
  };
  return new Map(
    names.map((name) => {
      const stored = [...owners].find(([, owner]) => owner.pipeline === key && owner.name === name)?.[0];
      const port = known.get(name) ?? stored;
      return [name, port !== undefined && (owners.get(port)?.pipeline ?? key) === key ? port : fresh()];
    }),
  );
}

export function activatorSlices(
  pipeline: PipelineObject,
  service: Service,
  ports: Map<string, number>,
  activators: Pod[],
  use: ActivatorUse,
): Manifest[] {
  const conditions = { ready: use === 'on', serving: true, terminating: use !== 'on' };
  const relayed = relayedPorts(service);
  if (relayed.length === 0) return [];
  return (service.spec?.ipFamilies ?? []).map((family) => {
    const metadata = childMetadata(pipeline, `${service.metadata.name}-activator-${family.toLowerCase()}`);
    const labels = { ...metadata.labels, [SERVICE_LABEL]: service.metadata.name, [MANAGER_LABEL]: MANAGER };
    const endpoints = (use === 'off' ? [] : activators).flatMap(
      ({ metadata: { namespace, name, uid }, spec, status }) =>
        (status?.podIPs ?? [])
          .filter(({ ip }) => `IPv${isIP(ip)}` === family)
          .map(({ ip }) => ({
            addresses: [ip],
            conditions,
            nodeName: spec?.nodeName,
            targetRef: { kind: 'Pod', namespace, name, uid },
          })),
    );
    return {
      metadata: { ...metadata, labels },
      addressType: family,
      ports: relayed.map(({ name = '', appProtocol }) => ({
        name,
        appProtocol,
        protocol: 'TCP',
        port: ports.get(name),
      })),
      endpoints: endpoints.sort((one, other) => (one.targetRef.name < other.targetRef.name ? -1 : 1)),
    };
  });
}
