// The names, labels and annotations that tie a pipeline to its objects.
import { createHash } from 'node:crypto';
import { GROUP } from '../crds/pipeline.ts';
import type { ListeningPort } from '../crds/source.ts';
import { PIPELINES, type PipelineObject, type Stored } from './kubernetes/resources.ts';

export const PIPELINE_LABEL = `${GROUP}/pipeline`;
/** `replica` or `finisher`. */
export const ROLE_LABEL = `${GROUP}/role`;
export const FINALIZER = `${GROUP}/drain`;
/** Set to "true" by a user, on a pipeline that is being deleted, to stop waiting for its drain. */
export const FORCE_DELETE_ANNOTATION = `${GROUP}/force-delete`;
/** On a claim: its replica has closed its intake and delivered everything. */
export const DRAINED_ANNOTATION = `${GROUP}/drained`;
/** On a ConfigMap: the generation of the spec in which its content last changed. */
export const GENERATION_ANNOTATION = `${GROUP}/config-generation`;
export const DIGEST_ANNOTATION = `${GROUP}/digest`;
export const DATA_VOLUME = 'weir-data';
export const ADMIN_PORT_NAME = 'weir-admin';

export const portName = ({ kind, port }: ListeningPort): string => `${kind}-${port}`;
export const externalServiceName = (pipeline: string): string => `${pipeline}-external`;
export const loginsConfigMapName = (pipeline: string): string => `${pipeline}-keda`;
export const configMapName = (pipeline: string): string => `${pipeline}-config`;
export const peersServiceName = (pipeline: string): string => `${pipeline}-replicas`;
export const finisherName = (pipeline: string, ordinal: number): string => `${pipeline}-${ordinal}-finisher`;
export const claimName = (pipeline: string, ordinal: number): string =>
  `${DATA_VOLUME}-${pipeline}-${ordinal}`;

/** Reads the ordinal from the name of a replica, a finisher or a claim. */
export function ordinalOf({ metadata }: Stored): number {
  return Number(/-(\d{1,4})(-finisher)?$/.exec(metadata.name)?.[1]);
}

export function keyOf({ namespace, name }: { namespace: string; name: string }): string {
  return `${namespace}/${name}`;
}

/** The key of the pipeline that an object belongs to. */
export function pipelineKeyOf({ metadata }: Stored): string {
  return keyOf({ namespace: metadata.namespace, name: metadata.labels?.[PIPELINE_LABEL] ?? '' });
}

export function replicaLabels(pipeline: string): Record<string, string> {
  return { [PIPELINE_LABEL]: pipeline, [ROLE_LABEL]: 'replica' };
}

export function childMetadata({ metadata }: PipelineObject, name: string) {
  const { apiVersion, kind } = PIPELINES;
  return {
    name,
    namespace: metadata.namespace,
    labels: { [PIPELINE_LABEL]: metadata.name, 'app.kubernetes.io/managed-by': 'weir' },
    ownerReferences: [{ apiVersion, kind, name: metadata.name, uid: metadata.uid, controller: true }],
  };
}

export function digest(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 16);
}
