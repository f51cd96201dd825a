// The other objects that a pipeline is made of.
import type { V1PodTemplateSpec } from '@kubernetes/client-node';
import type { Manifest } from '../kubernetes/api.ts';
import type { PipelineObject } from '../kubernetes/resources.ts';
import { childMetadata, DATA_VOLUME, digest, peersServiceName, replicaLabels } from '../names.ts';

export interface Volume {
  size: string;
  storageClassName: string | undefined;
}

export function statefulSet(
  pipeline: PipelineObject,
  template: V1PodTemplateSpec,
  replicas: number,
  volume: Volume | undefined,
): Manifest {
  const { name } = pipeline.metadata;
  return {
    metadata: childMetadata(pipeline, name),
    spec: {
      replicas,
      serviceName: peersServiceName(name),
      selector: { matchLabels: replicaLabels(name) },
      // In order, one unready replica would block all scaling.
      podManagementPolicy: 'Parallel',
      // Only the operator knows when a volume is empty.
      persistentVolumeClaimRetentionPolicy: { whenDeleted: 'Retain', whenScaled: 'Retain' },
      template,
      volumeClaimTemplates: volume && [
        {
          metadata: { name: DATA_VOLUME },
          spec: {
            accessModes: ['ReadWriteOnce'],
            storageClassName: volume.storageClassName,
            resources: { requests: { storage: volume.size } },
          },
        },
      ],
    },
  };
}

export function disruptionBudget(pipeline: PipelineObject): Manifest {
  const { name } = pipeline.metadata;
  return {
    metadata: childMetadata(pipeline, name),
    spec: {
      selector: { matchLabels: replicaLabels(name) },
      maxUnavailable: 1,
      unhealthyPodEvictionPolicy: 'AlwaysAllow',
    },
  };
}

/** Immutable and named after its content, so that the operator needs only the right to create Secrets. */
export function adminSecret(
  pipeline: PipelineObject,
  token: string,
): Manifest & { metadata: { name: string } } {
  const name = `${pipeline.metadata.name}-admin-${digest(token).slice(0, 8)}`;
  return { metadata: childMetadata(pipeline, name), immutable: true, stringData: { token } };
}
