// One client's tail over all replicas: it reads each one's part, and passes the events on under ids that
// hold every part. Bytes flow through as they come, one replica's event at a time, so none is held whole.
import type { ClientRequest, IncomingMessage } from 'node:http';
import type { Writable } from 'node:stream';
import { formatTime, LEFT_MARK, PART_SEPARATOR } from './event-id.ts';
import { FAREWELL_LINE } from './feed.ts';
import { gapEvent } from './gap.ts';
import type { TailRequest } from './request.ts';
import { PEER_TAIL_PATH, REPLICA_HEADER } from './peer-route.ts';

const { get } = process.getBuiltinModule('node:http');

/** How long the client's answer waits for the replicas; slower ones join later. */
const OPENING_MS_MAX = 2000;
/** A replica sends a keep-alive every 15 s. */
const SILENCE_MS_MAX = 45_000;
const ABSENCE_MS_MAX = 30_000;
const STALL_MS_MAX = 300_000;
/** A long id, for each of many small records, must not multiply what one read from a replica takes. */
const WRITE_BYTES_MAX = 32 * 1024;

export interface PeerAccess {
  port: number;
  authorization(): string | undefined;
}

interface Link {
  request: ClientRequest;
  response?: IncomingMessage;
  replica: number;
  /** Read and not yet passed on, as Latin-1. */
  text: string;
  heardAtMs: number;
  closed: boolean;
}

export class MergedTail {
  readonly #request: TailRequest;
  readonly #access: PeerAccess;
  readonly #onEnd: () => void;
  readonly #sinceMs: number;
  readonly #parts = new Map<number, string>();
  readonly #links = new Map<string, Link>();
  readonly #absentSinceMs = new Map<number, number>();
  #outlet: Writable | undefined;
  /** The link in the middle of whose event the client's stream is. */
  #speaker: Link | undefined;
  #blockedSinceMs: number | undefined;
  #onProgress: (() => void) | undefined;
  #ended = false;

  constructor(request: TailRequest, access: PeerAccess, onEnd: () => void) {
    this.#request = request;
    this.#access = access;
    this.#onEnd = onEnd;
    this.#sinceMs = request.id?.sinceMs ?? Date.now();
    for (const [replica, part] of request.id?.parts ?? []) this.#parts.set(replica, part.text);
  }

  /**
   * Resolves once each replica has fixed where it begins, so that no write after the client's answer is
   * missed. False if all have refused.
   */
  async open(addresses: readonly string[]): Promise<boolean> {
    const { from, id } = this.#request;
    for (const address of addresses) this.#connect(address, from === 'now' && id ? 'since' : from);
    const opened = Promise.withResolvers<void>();
    const timer = setTimeout(opened.resolve, OPENING_MS_MAX);
    this.#onProgress = () => {
      if ([...this.#links.values()].every((link) => link.response)) opened.resolve();
    };
    await opened.promise;
    clearTimeout(timer);
    this.#onProgress = undefined;
    return this.#links.size > 0;
  }

  flowTo(outlet: Writable, replica: number): void {
    this.#outlet = outlet;
    if (this.#ended || outlet.destroyed) return this.end();
    outlet.on('close', () => this.end());
    outlet.on('drain', () => {
      this.#blockedSinceMs = undefined;
      this.#pump();
    });
    if (this.#request.unknownId) this.#write(this.#idLine() + gapEvent('unknown', replica));
    this.#pump();
  }

  /** Called every few seconds with the replicas that are listed now. */
  refresh(addresses: readonly string[]): void {
    if (!this.#outlet) return;
    const nowMs = Date.now();
    if (nowMs - (this.#blockedSinceMs ?? nowMs) > STALL_MS_MAX) return this.end();
    for (const link of this.#links.values()) {
      const heldBack = this.#blockedSinceMs !== undefined || (this.#speaker && this.#speaker !== link);
      if (heldBack) link.heardAtMs = nowMs;
      if (nowMs - link.heardAtMs > (link.response ? SILENCE_MS_MAX : 2 * OPENING_MS_MAX))
        link.request.destroy();
    }
    this.#reportAbsent(nowMs);
    const from = this.#request.from === 'now' ? 'since' : 'start';
    for (const address of addresses) if (!this.#links.has(address)) this.#connect(address, from);
  }

  end(): void {
    if (this.#speaker || this.#blockedSinceMs !== undefined) this.#outlet?.destroy();
    else if (!this.#outlet?.writableEnded) this.#outlet?.end();
    if (this.#ended) return;
    this.#ended = true;
    for (const link of this.#links.values()) link.request.destroy();
    this.#onEnd();
  }

  #connect(host: string, from: 'start' | 'now' | 'since'): void {
    const query = new URLSearchParams({ topic: this.#request.topic, from, id: this.#id() });
    const request = get({
      host,
      port: this.#access.port,
      path: `${PEER_TAIL_PATH}?${query.toString()}`,
      headers: { authorization: this.#access.authorization() ?? '' },
      agent: false,
    });
    const link: Link = { request, replica: -1, text: '', heardAtMs: Date.now(), closed: false };
    const known = new Map(this.#parts);
    this.#links.set(host, link);
    request.on('response', (response) => {
      const replica = Number(response.headers[REPLICA_HEADER]);
      // One replica can be listed at two addresses, and its other link may have moved on meanwhile.
      const twin = [...this.#links.values()].some((each) => each.replica === replica);
      const stale = known.get(replica) !== this.#parts.get(replica);
      if (response.statusCode !== 200 || !Number.isInteger(replica) || twin || stale)
        return void request.destroy();
      link.replica = replica;
      link.response = response.on('error', () => {}).on('readable', () => this.#pump());
      this.#onProgress?.();
    });
    // `refresh` tries again, and reports a replica that stays away.
    request.on('error', () => {});
    request.on('close', () => {
      link.closed = true;
      if (!link.response) this.#links.delete(host);
      this.#onProgress?.();
      this.#pump();
    });
  }

  #pump(): void {
    for (let moved = true; moved; ) {
      moved = false;
      const line = [...this.#links];
      for (const [host, link] of line) {
        if (!this.#outlet || this.#ended || this.#blockedSinceMs !== undefined) return;
        if (!link.response || (this.#speaker && this.#speaker !== link)) continue;
        if (this.#pass(link, link.response)) {
          moved = true;
          // To the back of the line, so that a busy replica cannot keep the others out.
          this.#links.delete(host);
          this.#links.set(host, link);
        } else if (link.closed) {
          // Half an event cannot be taken back, but the client drops it, and resumes before it.
          if (this.#speaker) return this.end();
          this.#links.delete(host);
        }
      }
    }
  }

  /** Passes on some of what the link has. Returns whether there was anything. */
  #pass(link: Link, response: IncomingMessage): boolean {
    const read = link.text.length < WRITE_BYTES_MAX ? (response.read() as Buffer | null) : null;
    if (read) link.heardAtMs = Date.now();
    const text = link.text + (read?.toString('latin1') ?? '');
    let out = '';
    let at = 0;
    while (at < text.length && out.length < WRITE_BYTES_MAX) {
      // Begin only an event that is whole, or too large to wait for.
      const eventEnd = text.indexOf('\n\n', at);
      if (!this.#speaker) {
        if (eventEnd < 0 && (at > 0 || text.length < WRITE_BYTES_MAX)) break;
        const lineEnd = text.indexOf('\n', at);
        const left = text.startsWith(FAREWELL_LINE, lineEnd + 1);
        this.#parts.set(link.replica, text.slice(at + 'id: '.length, lineEnd) + (left ? LEFT_MARK : ''));
        out += this.#idLine();
        at = lineEnd + 1;
      }
      // A last line end is kept back: it may be the first of the two that end the event.
      const end = eventEnd < 0 ? text.length - (text.endsWith('\n') ? 1 : 0) : eventEnd + 2;
      const wasLarge = this.#speaker !== undefined;
      out += text.slice(at, end);
      at = end;
      this.#speaker = eventEnd < 0 ? link : undefined;
      if (eventEnd < 0 || wasLarge) break;
    }
    link.text = text.slice(at);
    if (out) this.#write(out);
    return out !== '' || read !== null;
  }

  #reportAbsent(nowMs: number): void {
    const linked = new Set([...this.#links.values()].map((link) => link.replica));
    for (const [replica, part] of this.#parts) {
      if (linked.has(replica) || part.endsWith(LEFT_MARK)) {
        this.#absentSinceMs.delete(replica);
        continue;
      }
      const sinceMs = this.#absentSinceMs.get(replica) ?? nowMs;
      this.#absentSinceMs.set(replica, sinceMs);
      if (nowMs - sinceMs < ABSENCE_MS_MAX || this.#speaker) continue;
      this.#parts.set(replica, part + LEFT_MARK);
      this.#write(this.#idLine() + gapEvent('unreachable', replica));
    }
  }

  #id(): string {
    return [...this.#parts.values(), formatTime(this.#sinceMs)].join(PART_SEPARATOR);
  }

  #idLine(): string {
    return `id: ${this.#id()}\n`;
  }

  #write(text: string): void {
    if (!this.#outlet?.write(Buffer.from(text, 'latin1'))) this.#blockedSinceMs ??= Date.now();
  }
}
