import { ackLevelOf, type SourceSpecOf } from '../../crds/source.ts';
import type { IntakeThread, IntakeThreads, MainSide } from './pool.ts';
import type { LaneReport } from './protocol.ts';
import type { SourceContext } from '../sdk/source.ts';
import type { KnownHead } from '../net/http/fast/known-heads.ts';
import type { FastLane } from '../net/http/fast/lane.ts';
import type { Lane } from '../net/http/lane-context.ts';
import { isMovable } from './movable.ts';

/** Each time, a busy main thread gives away this share of its connections, and keeps one at least. */
const SHED_SHARE = 1 / 8;

let nextId = 0;

export function spreadOverThreads(
  fast: FastLane,
  spec: SourceSpecOf<'http'>,
  context: SourceContext,
  intakeThreads: IntakeThreads,
): Lane {
  return new MainSideLane(fast, spec, context, intakeThreads);
}

/** Stands on the main thread for this source's connections on the others. */
class MainSideLane implements Lane, MainSide {
  readonly #id = nextId++;
  readonly #fast: FastLane;
  readonly #spec: SourceSpecOf<'http'>;
  readonly #context: SourceContext;
  readonly #intakeThreads: IntakeThreads;
  readonly #away = new Map<IntakeThread, { onTheWay: number; size: number }>();
  #target: IntakeThread | undefined;
  #quota = 0;
  #sawMovable = false;
  #retired = false;

  constructor(
    fast: FastLane,
    spec: SourceSpecOf<'http'>,
    context: SourceContext,
    intakeThreads: IntakeThreads,
  ) {
    this.#intakeThreads = intakeThreads;
    this.#fast = fast;
    this.#spec = spec;
    this.#context = context;
    // The other levels wait for what only the main thread knows.
    if (intakeThreads.threadsMax === 1 || ackLevelOf(spec) !== 'durable') return;
    intakeThreads.hosts.set(this.#id, this);
    fast.mover = this;
  }

  get size(): number {
    return [...this.#away.values()].reduce((sum, { onTheWay, size }) => sum + onTheWay + size, 0);
  }

  wants(known: KnownHead): boolean {
    if ((this.#quota === 0 && this.#sawMovable) || !isMovable(known)) return false;
    this.#sawMovable = true;
    if (this.#quota === 0) return false;
    this.#quota--;
    return true;
  }

  take(fd: number, bytes: Buffer): void {
    const thread = this.#target;
    if (!thread || this.#retired || this.#fast.context.loopbackOnly) return this.#fast.adopt(fd, bytes);
    const away = this.#away.get(thread) ?? { onTheWay: 0, size: 0 };
    this.#away.set(thread, away);
    away.onTheWay++;
    thread.send({ kind: 'adopt', lane: this.#id, spec: this.#spec, fd, bytes: new Uint8Array(bytes) });
  }

  shed(thread: IntakeThread): void {
    if (this.#retired || this.#fast.context.loopbackOnly) return;
    this.#target = thread;
    this.#quota = Math.max(0, Math.ceil((this.#fast.size - 1) * SHED_SHARE));
  }

  onReport(thread: IntakeThread, { adopted, size, counts }: LaneReport): void {
    const away = this.#away.get(thread) ?? { onTheWay: 0, size: 0 };
    away.onTheWay -= adopted;
    away.size = size;
    this.#context.intake.addCounts(counts);
  }

  onReturn(fd: number, bytes: Buffer): void {
    this.#fast.adopt(fd, bytes);
  }

  takeDemand(): boolean {
    const hasDemand = this.#sawMovable && this.#fast.size > 1;
    this.#sawMovable = false;
    return hasDemand;
  }

  retire(which: 'all' | 'remote'): void {
    this.#retired ||= which === 'all';
    this.#quota = 0;
    for (const thread of this.#away.keys()) thread.send({ kind: 'retire', lane: this.#id, which });
  }

  shedConnections(): void {
    for (const thread of this.#away.keys()) thread.send({ kind: 'shedConnections', lane: this.#id });
  }

  close(): void {
    for (const thread of this.#away.keys()) thread.send({ kind: 'close', lane: this.#id });
    this.#intakeThreads.hosts.delete(this.#id);
  }
}
