// What the routes for events answer. The commands and the page read it.

/** A record must match every part that is set. */
export interface EventFilter {
  /** Globs. */
  topic?: string | undefined;
  stream?: string | undefined;
  /** Times of receipt: from `sinceMs` on, and before `untilMs`. */
  sinceMs?: number | undefined;
  untilMs?: number | undefined;
  key?: string | undefined;
  /** Weir's ids of records, or the ids that their senders gave them. Any one may match. */
  ids?: string[] | undefined;
  /** A name in lower case, and the value that it must have, if any. */
  headers?: [name: string, value: string | null][] | undefined;
  /** CEL. */
  filter?: string | undefined;
}

export interface EventDelivery {
  sink: string;
  state: 'delivered' | 'owed' | 'waiting' | 'dead';
  /** For `waiting`, the record's; for `owed`, that of a sink that is not well. */
  lastError?: string | undefined;
  /** For `waiting`. */
  attempts?: number;
  nextAttemptAt?: string | undefined;
  /** For `dead`. `letter` is its number, while this replica still stores it. */
  reason?: string;
  letter?: number;
}

export interface ListedEvent {
  id: string;
  replica: number;
  /** Where it lies in this replica's log, for `before` and for `/events/value`. */
  place: string;
  receivedAt: string;
  topic?: string;
  stream?: string;
  /** The id that its sender gave it. */
  deliveryId?: string | undefined;
  replayOf?: string | undefined;
  /** A key or a header that is not UTF-8 is given in base64, under a field of its own. */
  key?: string;
  keyBase64?: string;
  headers: Record<string, string | null>;
  headersBase64?: Record<string, string>;
  contentType: string;
  bytes: number;
  /** Null for a tombstone. */
  value: string | null;
  encoding: 'utf8' | 'base64';
  truncated: boolean;
  /** A step or its source made it a dead letter, so it reached no sink. */
  deadLetter?: { reason: string; step?: number | undefined; source?: string | undefined };
  deliveries: EventDelivery[];
}

export interface FilterErrors {
  count: number;
  first: string;
}

export interface EventPage {
  /** Newest first. There may be none, and yet a `next`. */
  events: ListedEvent[];
  /** Set while older records may match: pass it as `before`. */
  next?: string | undefined;
  /** Records on which the CEL filter failed, and which therefore do not match. */
  filterErrors?: FilterErrors | undefined;
}

export interface ReplayStatus {
  id: string;
  replica: number;
  sink: string;
  filter: EventFilter;
  startedAt: string;
  /** `done`: the sink has passed every copy. */
  state: 'running' | 'done' | 'cancelled' | 'failed';
  replayed: number;
  /** How much of the log it has been through, from 0 to 1. */
  progress: number;
  /** What a running replay waits for, or why one failed. */
  detail?: string | undefined;
  /** Retention removed records before the replay reached them. */
  overtaken?: boolean | undefined;
  filterErrors?: FilterErrors | undefined;
}

export interface ReplicaList {
  /** The ordinals of those that answered, this one among them. */
  replicas: number[];
  unanswered: { name: string; error: string }[];
  /** Logs in the bucket that their own replica has left with records in them, and the replica to ask about each. */
  leftLogs: { log: number; replica: number }[];
}
