// The user and group that Weir runs as, and the group that owns its volume. Pure.
import type { V1Container, V1PodSecurityContext, V1PodSpec } from '@kubernetes/client-node';
import { CONTAINER_NAME } from '../../crds/cluster-rules.ts';

export const USER_ID = 1000;

/** An id that is absent is left to the pod's security context, or to the platform. */
export interface DefaultIds {
  container: { runAsUser?: number; runAsGroup?: number };
  pod: { fsGroup?: number };
}

export function weirContainerOf(pod: Partial<V1PodSpec> | undefined): V1Container | undefined {
  return [...(pod?.initContainers ?? []), ...(pod?.containers ?? [])].find(
    ({ name }) => name === CONTAINER_NAME,
  );
}

/**
 * The first release ran Weir as 1000, whatever ids the pod had. A pipeline that it made stays so until its ids
 * are edited, since no other user can open the log on a volume that ignores `fsGroup`.
 */
function keepsFirstIds(template: Partial<V1PodSpec>, live: V1PodSpec | undefined): boolean {
  return (['runAsUser', 'runAsGroup'] as const).every(
    (id) =>
      weirContainerOf(live)?.securityContext?.[id] === USER_ID &&
      template.securityContext?.[id] === live?.securityContext?.[id] &&
      weirContainerOf(template)?.securityContext?.[id] === undefined,
  );
}

/** `template` is the pod spec in the pipeline, and `live` the one in its StatefulSet. */
export function defaultIds(
  template: Partial<V1PodSpec>,
  live: V1PodSpec | undefined,
  platformUserIds = false,
): DefaultIds {
  const { runAsUser, runAsGroup }: V1PodSecurityContext =
    !platformUserIds && keepsFirstIds(template, live) ? {} : (template.securityContext ?? {});
  return {
    container: {
      // An application may run as root, but Weir does not.
      ...((runAsUser === 0 || (runAsUser === undefined && !platformUserIds)) && { runAsUser: USER_ID }),
      ...(runAsGroup === undefined && !platformUserIds && { runAsGroup: USER_ID }),
    },
    pod: platformUserIds ? {} : { fsGroup: runAsGroup || USER_ID },
  };
}
