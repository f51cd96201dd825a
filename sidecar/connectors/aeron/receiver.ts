// Takes the datagrams of one port and one stream, and is the only writer of its sessions' images.
// Time comes in as an argument, and datagrams go out through `send`.
import type { Peer } from '../../linux/datagram.ts';
import { readInt32 } from '../../base/bytes.ts';
import {
  FRAME_FLAGS,
  FRAME_SESSION_ID,
  FRAME_STREAM_ID,
  TYPE_DATA,
  TYPE_PAD,
} from '../../log/terms/frame.ts';
import { type ReceiverCounts, Session, type SessionHost } from './session.ts';
import * as wire from './wire.ts';

/** Over all strangers; each of them sends a heartbeat every 100 ms. */
const SETUP_REQUEST_INTERVAL_MS = 5;

export interface ReceiverOptions {
  streamId: number;
  sessionsMax: number;
  receiverId: bigint;
  /** The kernel's figure for the socket, half of which goes to its own bookkeeping. */
  receiveBufferBytes: () => number;
  send: (bytes: Buffer, peer: Peer) => void;
  /** Whether a new session may come from this peer now. */
  admits: (peer: Peer) => boolean;
  /** Where this session was left, if it has been here before. */
  checkpointOf: (shape: wire.Shape) => number | undefined;
  onOpen: (session: Session) => void;
  onGone: (session: Session) => void;
  onRefusal: (reason: string, peer: Peer) => void;
}

export class Receiver implements SessionHost {
  readonly counts: ReceiverCounts = { naks: 0, gaps: 0, badDatagrams: 0, refusedSetups: 0 };
  readonly receiverId: bigint;
  readonly send: (bytes: Buffer, peer: Peer) => void;
  readonly sessions: Session[] = [];
  readonly #options: ReceiverOptions;
  #setupRequestDueMs = 0;

  constructor(options: ReceiverOptions) {
    this.#options = options;
    this.receiverId = options.receiverId;
    this.send = options.send;
  }

  get burstBytes(): number {
    return Math.floor(this.#options.receiveBufferBytes() / 2 / this.sessions.length);
  }

  onDatagram(bytes: Buffer, start: number, end: number, peer: Peer, nowMs: number): void {
    const type = wire.datagramType(bytes, start, end);
    if (type === TYPE_DATA || type === TYPE_PAD) {
      const sessionId = readInt32(bytes, start + FRAME_SESSION_ID);
      const streamId = readInt32(bytes, start + FRAME_STREAM_ID);
      const session = this.#find(sessionId, streamId, peer);
      if (session) session.onData(bytes, start, end, nowMs);
      else if (!(bytes[start + FRAME_FLAGS] & wire.DATA_END_OF_STREAM))
        this.#requestSetup(sessionId, streamId, peer, nowMs);
    } else if (type === wire.TYPE_SETUP) {
      this.#onSetup(bytes, start, peer, nowMs);
    } else if (type !== wire.TYPE_RTTM) {
      this.counts.badDatagrams++;
    } else if (bytes[start + FRAME_FLAGS] & wire.RTTM_REPLY_WANTED) {
      const sessionId = readInt32(bytes, start + wire.CONTROL_SESSION_ID);
      const streamId = readInt32(bytes, start + wire.CONTROL_STREAM_ID);
      if (this.#find(sessionId, streamId, peer)) this.send(wire.roundTripReplyFrame(bytes, start), peer);
    }
  }

  /** Does what is due for every session, and returns when to call again. */
  work(nowMs: number): number {
    let dueMs = Number.POSITIVE_INFINITY;
    for (let index = this.sessions.length - 1; index >= 0; index--) {
      const session = this.sessions[index];
      dueMs = Math.min(dueMs, session.work(nowMs));
      if (session.state !== 'gone') continue;
      this.sessions.splice(index, 1);
      this.#options.onGone(session);
    }
    return dueMs;
  }

  /** A session belongs to the address that set it up, so another publisher with the same id is apart. */
  #find(sessionId: number, streamId: number, { ip, port }: Peer): Session | undefined {
    if (streamId !== this.#options.streamId) return undefined;
    for (const session of this.sessions) {
      const { shape, peer } = session;
      if (shape.sessionId === sessionId && peer.port === port && peer.ip === ip) return session;
    }
    return undefined;
  }

  #refusalOf(streamId: number, peer: Peer): string | undefined {
    if (streamId !== this.#options.streamId) return 'it is for another stream id';
    if (this.sessions.length >= this.#options.sessionsMax) return 'there are too many sessions';
    return this.#options.admits(peer) ? undefined : 'the source is draining';
  }

  #requestSetup(sessionId: number, streamId: number, peer: Peer, nowMs: number): void {
    if (nowMs < this.#setupRequestDueMs || this.#refusalOf(streamId, peer)) return;
    this.#setupRequestDueMs = nowMs + SETUP_REQUEST_INTERVAL_MS;
    this.send(wire.setupRequestFrame(sessionId, streamId, this.receiverId), peer);
  }

  #onSetup(bytes: Buffer, start: number, peer: Peer, nowMs: number): void {
    const setup = wire.readSetup(bytes, start);
    if (!setup) {
      this.counts.badDatagrams++;
      return;
    }
    const { shape, position } = setup;
    const known = this.#find(shape.sessionId, shape.streamId, peer);
    if (known) return known.onSetup();
    const refusal = this.#refusalOf(shape.streamId, peer);
    if (refusal) {
      this.counts.refusedSetups++;
      return this.#options.onRefusal(refusal, peer);
    }
    const checkpoint = this.#options.checkpointOf(shape) ?? position;
    const join = Math.min(checkpoint, position);
    const session = new Session(this, shape, peer, { join, setup: position }, nowMs);
    this.sessions.push(session);
    this.#options.onOpen(session);
  }
}
