// Reads the protocol's paths, headers and queries. Each function throws a Problem that names the cause.
import { Problem } from '../../codec/problem.ts';
import type { RequestHead } from '../../net/http/route.ts';
import { APPEND, Change, CREATE, DELETE } from './change.ts';
import { type Offset, parseOffset } from './offset.ts';

export const STREAM_PATH = '/v1/stream/';

const NAME_LENGTH_MAX = 512;
/** For `Content-Type`, `Stream-Seq` and `Producer-Id`, which are kept with the stream. */
const VALUE_LENGTH_MAX = 256;

const NAME_PATTERN = /^(?:[\w.~!$&'()*+,;=:@/-]|%[0-9A-Fa-f]{2})+$/;
const EMPTY_OR_DOT_SEGMENT = /(?:^|\/)\.{0,2}(?:\/|$)/;
const CONTENT_TYPE_PATTERN = /^[\w!#$%&'*+.^`|~-]+\/[\w!#$%&'*+.^`|~-]+[ \t]*(?:;[\t\x20-\x7e]*)?$/;
const INTEGER_PATTERN = /^(?:0|[1-9]\d*)$/;
const TIME_PATTERN = /^(\d{4}-\d\d-\d\d)[Tt ]\d\d:\d\d:\d\d(?:\.\d+)?(?:[Zz]|[+-]\d\d:\d\d)$/;

/** A name stays percent-encoded, in its one normal form, so it is plain ASCII wherever a sink puts it. */
export function streamName(path: string): string {
  const raw = path.slice(STREAM_PATH.length);
  if (raw.length > NAME_LENGTH_MAX) {
    throw new Problem(400, `a stream's name has at most ${NAME_LENGTH_MAX} characters`);
  }
  const name = raw.includes('%') ? raw.replace(/%[0-9a-f]{2}/gi, normalEscape) : raw;
  if (!NAME_PATTERN.test(raw) || EMPTY_OR_DOT_SEGMENT.test(name)) {
    throw new Problem(400, `a stream's name is a percent-encoded path with no empty, "." or ".." part`);
  }
  if (name === '__ds' || name.startsWith('__ds/')) {
    throw new Problem(501, 'names under __ds are reserved for subscriptions, which Weir does not offer');
  }
  return name;
}

function normalEscape(escape: string): string {
  const character = String.fromCharCode(Number.parseInt(escape.slice(1), 16));
  return /[\w.~-]/.test(character) ? character : escape.toUpperCase();
}

/** A PUT, POST or DELETE: the change that it asks for, but for what only its place in the log decides. */
export class WriteRequest extends Change {
  readonly name: string;
  /** Empty when none was sent. */
  contentType = '';
  forkOffset: Offset | undefined;
  forkSubOffset = 0;

  constructor(head: RequestHead) {
    super();
    this.name = streamName(head.path);
    this.kind = head.method === 'POST' ? APPEND : head.method === 'PUT' ? CREATE : DELETE;
    if (this.kind === DELETE) return;
    this.closes = head.header('stream-closed')?.toLowerCase() === 'true';
    this.contentType = shortValue(head, 'content-type') ?? '';
    if (this.contentType && !CONTENT_TYPE_PATTERN.test(this.contentType)) {
      throw new Problem(400, 'Content-Type is not a media type such as application/json');
    }
    if (this.kind === APPEND) this.#readWriter(head);
    else {
      this.#readExpiry(head);
      this.#readFork(head);
    }
  }

  #readWriter(head: RequestHead): void {
    this.seq = shortValue(head, 'stream-seq') ?? '';
    const id = shortValue(head, 'producer-id');
    const epoch = integer(head, 'producer-epoch');
    const seq = integer(head, 'producer-seq');
    if (id === undefined && epoch === undefined && seq === undefined) return;
    if (!id || epoch === undefined || seq === undefined) {
      throw new Problem(400, 'Producer-Id, Producer-Epoch and Producer-Seq come together, and none is empty');
    }
    this.producerId = id;
    this.epoch = epoch;
    this.producerSeq = seq;
  }

  #readExpiry(head: RequestHead): void {
    const ttlSeconds = integer(head, 'stream-ttl');
    const expiresAt = head.header('stream-expires-at');
    if (ttlSeconds !== undefined) this.ttlSeconds = ttlSeconds;
    if (expiresAt === undefined) return;
    if (ttlSeconds !== undefined) throw new Problem(400, 'send Stream-TTL or Stream-Expires-At, not both');
    const day = TIME_PATTERN.exec(expiresAt)?.[1];
    const atMs = Date.parse(expiresAt);
    // Date.parse takes the 30th of February for a day in March.
    if (!day || Number.isNaN(atMs) || !new Date(day).toISOString().startsWith(day)) {
      throw new Problem(400, 'Stream-Expires-At is not an RFC 3339 time such as 2030-01-31T12:00:00Z');
    }
    this.expiresAtMs = Math.max(atMs, 0);
  }

  #readFork(head: RequestHead): void {
    const parent = head.header('stream-forked-from');
    const offset = head.header('stream-fork-offset');
    const subOffset = integer(head, 'stream-fork-sub-offset');
    if (parent === undefined) {
      if (offset === undefined && subOffset === undefined) return;
      throw new Problem(400, 'Stream-Fork-Offset and Stream-Fork-Sub-Offset need Stream-Forked-From');
    }
    if (!parent.startsWith(STREAM_PATH)) {
      throw new Problem(400, `Stream-Forked-From is the path of a stream: ${STREAM_PATH}<name>`);
    }
    this.parentName = streamName(parent);
    if (offset === '-1') this.forkOffset = { lineage: 0, units: 0 };
    else if (offset !== undefined && offset !== 'now') this.forkOffset = parseOffset(offset);
    this.forkSubOffset = subOffset ?? 0;
    if (this.forkSubOffset > 0 && !this.forkOffset) {
      throw new Problem(400, 'Stream-Fork-Sub-Offset needs Stream-Fork-Offset');
    }
  }
}

export interface ReadRequest {
  name: string;
  mode: 'head' | 'catch-up' | 'long-poll' | 'sse';
  offset: Offset | 'start' | 'now';
  cursor: number;
  ifNoneMatch: string | undefined;
}

export function readRequest(head: RequestHead): ReadRequest {
  const name = streamName(head.path);
  if (head.method === 'HEAD') return { name, mode: 'head', offset: 'now', cursor: 0, ifNoneMatch: undefined };
  const { query } = head;
  const [offset = '-1', another] = query.getAll('offset');
  if (another !== undefined) throw new Problem(400, 'send one offset');
  const live = query.get('live');
  if (live !== null && live !== 'long-poll' && live !== 'sse') {
    throw new Problem(400, 'live is either long-poll or sse');
  }
  if (live && !query.has('offset'))
    throw new Problem(400, 'a live read needs an offset: -1, now, or one given');
  const cursor = query.get('cursor') ?? '';
  return {
    name,
    mode: live ?? 'catch-up',
    offset: offset === '-1' ? 'start' : offset === 'now' ? offset : parseOffset(offset),
    cursor: /^\d{1,9}$/.test(cursor) ? Number(cursor) : 0,
    ifNoneMatch: head.header('if-none-match'),
  };
}

function shortValue(head: RequestHead, name: string): string | undefined {
  const value = head.header(name);
  if (value === undefined || value.length <= VALUE_LENGTH_MAX) return value;
  throw new Problem(400, `the ${name} header has at most ${VALUE_LENGTH_MAX} characters`);
}

function integer(head: RequestHead, name: string): number | undefined {
  const value = head.header(name);
  if (value === undefined) return undefined;
  if (INTEGER_PATTERN.test(value) && Number.isSafeInteger(Number(value))) return Number(value);
  throw new Problem(400, `the ${name} header is a whole number below 2^53, with no sign or leading zero`);
}
