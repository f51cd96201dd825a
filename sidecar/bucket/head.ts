// `<ordinal>/head` is the one object of a log that changes. It is never deleted: on some stores a
// conditional write to a missing key succeeds, which would let a fenced owner back in.
import { type Format, seal, unseal } from '../disk/state-file.ts';
import type { StoredRun } from '../log/runs.ts';
import type { LogIdentity } from '../log/segments.ts';

const FORMAT: Format = { magic: 'WHED', version: 1 };

export const ORDINAL_PATTERN = /^(0|[1-9]\d{0,5})$/;

export interface PipelineName {
  name: string;
  namespace: string;
}

/** What one owner wrote: the chunks of its epoch, from `start` to the next span's start. */
export interface Span {
  epoch: number;
  start: number;
  /** Its owner's claim. */
  claim: string;
}

export interface Summary {
  backlogRecords: number;
  backlogBytes: number;
  deadLetters: number;
}

export interface Head {
  pipeline: PipelineName;
  identity: LogIdentity;
  /** Raised by every write, so that no ETag comes back. */
  revision: number;
  /** Raised by every claim. */
  epoch: number;
  /** The last epoch that the log's own replica claimed. */
  homeEpoch: number;
  /** `claim` is random for each claim. */
  owner: { claim: string; replica: number; released: boolean };
  /** Oldest first. The last is open: it ends at the first gap in its chunks. */
  spans: Span[];
  runs: StoredRun[];
  /** Nothing before this is needed, or readable. */
  floor: number;
  /** `summary` and `state` describe the log up to here, and the chunks reach at least this far. */
  end: number;
  summary: Summary;
  /** The list of state files, or the key of an object that holds it. Absent until the first is stored. */
  state?: { inline: string } | { key: string };
  /** In a released log: when retention will have something to remove, if it will. */
  expiresAtMs?: number | undefined;
}

export interface VersionedHead {
  head: Head;
  etag: string;
}

export function headKey(ordinal: number): string {
  return `${ordinal}/head`;
}

export function encodeHead(head: Head): Buffer {
  return seal(FORMAT, Buffer.from(JSON.stringify(head)));
}

export function decodeHead(bytes: Buffer, ordinal: number): Head {
  const file = unseal(FORMAT, bytes, `${headKey(ordinal)} in the bucket`);
  if (file.state !== 'whole')
    throw new Error(`${headKey(ordinal)} in the bucket is damaged, or is not Weir's`);
  return JSON.parse(file.payload.toString()) as Head;
}

export function isSamePipeline(one: PipelineName, other: PipelineName): boolean {
  return one.name === other.name && one.namespace === other.namespace;
}

export function checkPipeline({ pipeline }: Head, own: PipelineName, ordinal: number): void {
  if (isSamePipeline(pipeline, own)) return;
  throw new Error(
    `log ${ordinal} in the bucket belongs to the pipeline ${pipeline.namespace}/${pipeline.name}, ` +
      `not to ${own.namespace}/${own.name}: give each pipeline its own prefix in log.bucket.url`,
  );
}

export function lastSpan({ spans }: Head): Span {
  return spans[spans.length - 1];
}
