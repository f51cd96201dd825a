import { randomBytes } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import type { SourceSpecOf } from '../../../crds/source.ts';
import type { SourceHealth } from '../../../crds/status.ts';
import { Throttle } from '../../base/throttle.ts';
import type { Limits } from '../../sdk/context.ts';
import type { SourceInput } from '../../ingress/contracts.ts';
import type { Refusal } from '../../flow/refusal.ts';
import type { DatagramSocket, Peer } from '../../linux/datagram.ts';
import { isLoopback } from '../../net/auth/loopback.ts';
import { WholeRecordLimit } from '../../sdk/oversize.ts';
import type { Source, SourceContext, StartSource } from '../../sdk/source.ts';
import { TopicWriter } from '../../sdk/topic-writer.ts';
import { Alarm } from './alarm.ts';
import { Checkpoints } from './checkpoints.ts';
import { SessionWriter, type SessionWriterHost } from './session-writer.ts';
import { exposeMetrics } from './metrics.ts';
import { Receiver } from './receiver.ts';
import type { Session } from './session.ts';
import { openSocket } from './socket.ts';

const WARNING_INTERVAL_MS = 10_000;

export const start: StartSource<'aeron'> = async (spec, context) => {
  const source = new AeronSource(spec, context);
  await source.listen();
  return source;
};

function isLocal({ ip }: Peer): boolean {
  return isLoopback({ remoteAddress: ip });
}

class AeronSource implements Source, SessionWriterHost {
  readonly intake: SourceInput;
  readonly writer: TopicWriter;
  readonly limits: Limits;
  readonly wholeLimit: WholeRecordLimit;
  readonly assembling = new Set<SessionWriter>();

  readonly #spec: SourceSpecOf<'aeron'>;
  readonly #context: SourceContext;
  readonly #receiver: Receiver;
  readonly #checkpoints: Checkpoints;
  readonly #sessionWriters = new Map<Session, SessionWriter>();
  readonly #alarm = new Alarm(() => this.#work());
  readonly #warnings = new Throttle(WARNING_INTERVAL_MS);
  #socket: DatagramSocket | undefined;
  #hideMetrics: (() => void) | undefined;
  #loopbackOnly = false;
  #stopping = false;
  #onAllSettled: (() => void) | undefined;

  constructor(spec: SourceSpecOf<'aeron'>, context: SourceContext) {
    const { streamId, sessions, contentType } = spec.aeron;
    this.#spec = spec;
    this.#context = context;
    this.intake = context.intake;
    this.limits = context.limits;
    this.wholeLimit = new WholeRecordLimit(context);
    this.writer = new TopicWriter(spec, context, spec.name, contentType);
    this.#checkpoints = new Checkpoints(context.dataDirectory, spec.name, (error) =>
      this.#warn({ err: error }, 'cannot save where the Aeron sessions stand'),
    );
    if (this.#checkpoints.wasDamaged) {
      context.logger.error(
        `aeron/${spec.name}.bookmarks is damaged: publishers are joined at the present, and messages may be missing`,
      );
    }
    this.#receiver = new Receiver({
      streamId,
      sessionsMax: sessions,
      receiverId: randomBytes(8).readBigInt64LE(),
      receiveBufferBytes: () => this.#socket?.receiveBufferBytes ?? 0,
      send: (bytes, peer) => this.#socket?.send(bytes, peer),
      admits: (peer) => !this.#stopping && (!this.#loopbackOnly || isLocal(peer)),
      checkpointOf: (shape) => this.#checkpoints.get(shape),
      onOpen: (session) => this.#onOpen(session),
      onGone: (session) => this.#onGone(session),
      onRefusal: (reason, peer) => this.#warn({ peer }, `refused an Aeron publication: ${reason}`),
    });
  }

  async listen(): Promise<void> {
    const { bindAddress, native, metrics } = this.#context;
    const { address: ip } = await lookup(bindAddress);
    const { port } = this.#spec.aeron;
    const receiver = this.#receiver;
    this.#socket = await openSocket({ ip, port, role: 'listen' }, native, {
      onDatagram: (bytes, start, end, peer) =>
        receiver.onDatagram(bytes, start, end, peer, performance.now()),
      onGroupEnd: () => this.#work(),
    });
    const { counts, sessions } = receiver;
    this.#hideMetrics = exposeMetrics(metrics, 'source', this.#spec.name, {
      gaps_total: () => counts.gaps,
      naks_total: () => counts.naks,
      bad_datagrams_total: () => counts.badDatagrams,
      refused_setups_total: () => counts.refusedSetups,
      sessions: () => sessions.length,
      window_bytes: () => sessions.reduce((sum, session) => sum + session.windowBytes, 0),
    });
  }

  health(): SourceHealth {
    return {};
  }

  setLoopbackOnly(on: boolean): void {
    this.#loopbackOnly = on;
    if (on) for (const session of this.#receiver.sessions) if (!isLocal(session.peer)) session.close();
    this.#work();
  }

  async stop(deadline: AbortSignal): Promise<void> {
    this.#stopping = true;
    const { sessions } = this.#receiver;
    for (const session of sessions) session.close();
    const settled = Promise.withResolvers<void>();
    const giveUp = (): void => settled.resolve();
    this.#onAllSettled = giveUp;
    deadline.addEventListener('abort', giveUp);
    this.#work();
    if (!deadline.aborted) await settled.promise;
    deadline.removeEventListener('abort', giveUp);

    for (const session of sessions) session.abandon();
    this.#work();
    this.#alarm.cancel();
    this.#hideMetrics?.();
    const socket = this.#socket;
    this.#socket = undefined;
    await Promise.all([socket?.close(), this.#checkpoints.flush()]);
  }

  onSettled(session: Session, failure: Refusal | undefined): void {
    if (failure) this.#warn({ peer: session.peer }, `an Aeron session starts over: ${failure.message}`);
    else this.#checkpoints.set(session.shape, session.acknowledged.messagePosition);
    this.#work();
  }

  #work(): void {
    this.#alarm.set(this.#receiver.work(performance.now()));
    for (const writer of this.#sessionWriters.values())
      writer.pump().catch((error) => this.#context.fail(error));
    if (this.#onAllSettled && this.#receiver.sessions.every(({ state }) => state !== 'closing'))
      this.#onAllSettled();
  }

  #onOpen(session: Session): void {
    this.#sessionWriters.set(session, new SessionWriter(session, this));
    this.#checkpoints.set(session.shape, session.acknowledged.messagePosition);
  }

  #onGone(session: Session): void {
    this.#sessionWriters.get(session)?.close();
    this.#sessionWriters.delete(session);
    if (session.unrecoveredBytes === 0) return;
    this.#checkpoints.set(session.shape, undefined);
    this.#context.logger.warn(
      { source: this.#spec.name, peer: session.peer, bytesAtMost: session.unrecoveredBytes },
      'an Aeron publisher no longer has what it sent while this source was away; messages may be missing',
    );
  }

  #warn(fields: object, message: string): void {
    if (!this.#warnings.allows()) return;
    this.#context.logger.warn({ source: this.#spec.name, ...fields }, message);
  }
}
