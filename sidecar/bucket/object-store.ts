// All that the log asks of an object store, so that the simulator can stand in a faulty one.

export interface StoredObject {
  bytes: Buffer;
  etag: string;
}

export interface ListedObject {
  key: string;
  modifiedAtMs: number;
}

export type PutCondition = { ifAbsent: true } | { ifEtag: string };

/** Keys are relative to the pipeline's prefix. Each call is one attempt, with a time limit. */
export interface ObjectStore {
  /**
   * Gives the new ETag, or undefined if the condition was false. After a throw the write may have
   * happened, or may still happen.
   */
  put(key: string, bytes: Buffer, condition?: PutCondition): Promise<string | undefined>;
  /** Undefined if there is no such key, and `unchanged` if it still has `knownEtag`. */
  get(key: string, knownEtag?: string): Promise<StoredObject | 'unchanged' | undefined>;
  /** The first `count` keys with the prefix that sort after `afterKey`. Fewer only if there are no more. */
  list(prefix: string, afterKey: string, count: number): Promise<ListedObject[]>;
  /** The names of the folders at the top. */
  folders(): Promise<string[]>;
  /** A missing key is no fault. */
  delete(key: string): Promise<void>;
}

/** The most that S3 lists in one answer. */
export const PAGE_KEYS = 1000;

/** A request that failed. Anything else that a store throws is a bug. */
export class StoreError extends Error {
  /** Undefined if the store did not answer. */
  readonly status: number | undefined;
  /** The store's name for the fault, such as `NoSuchBucket`. */
  readonly code: string | undefined;

  constructor(message: string, status?: number, code?: string) {
    super(message);
    this.status = status;
    this.code = code;
  }
}
