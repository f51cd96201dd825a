import type { Logger } from 'pino';
import type { SourceSpecOf } from '../../crds/source.ts';
import type { Limits } from '../sdk/context.ts';
import type { Ingress } from '../ingress/ingress.ts';
import type { IngressSourceInput } from '../ingress/source-input.ts';
import type { Secrets } from '../base/secrets.ts';
import type { LaneReport } from './protocol.ts';
import { Tokens } from '../net/auth/tokens.ts';
import type { HandOver } from '../net/http/fast/connection.ts';
import { FastLane } from '../net/http/fast/lane.ts';
import { IngestRoute } from '../connectors/http/ingest-route.ts';
import { LaneContext, timeoutsOf } from '../net/http/lane-context.ts';
import { Origins } from '../net/http/origins.ts';
import { Router } from '../net/http/router.ts';
import { isMovable } from './movable.ts';

export interface WorkerContext {
  ingress: Ingress;
  limits: Limits;
  secrets: Secrets;
  logger: Logger;
  inCluster: boolean;
  /** Whether this thread would admit such a request as surely as the main one. */
  hasRoomFor(bodyBytes: number): boolean;
  giveBack: HandOver;
}

/** A source's fast lane on an intake thread. It gives back any connection that asks for more than ingest. */
export class WorkerLane {
  readonly #lane: FastLane;
  readonly #intake: IngressSourceInput;
  readonly #tokens: Tokens;
  readonly #timer: NodeJS.Timeout;
  #adopted = 0;

  constructor(spec: SourceSpecOf<'http'>, context: WorkerContext) {
    const { limits, logger, giveBack } = context;
    const http = spec.http;
    // Its callers are waiting, so they are told at once when the log cannot be written.
    this.#intake = context.ingress.intake({ ack: 'durable', timeoutMs: Infinity });
    // A token's file may have gone since the start. The main thread judges whatever is not known here.
    for (const token of spec.tokens ?? []) context.secrets.allowUnreadable(token);
    this.#tokens = new Tokens(spec.tokens, context.secrets);
    const routes = [new IngestRoute(http, limits)];
    const origins = new Origins(http.allowedOrigins);
    const router = new Router({ routes, tokens: this.#tokens, origins, secure: false, logger });
    const laneContext = new LaneContext(this.#intake, router, limits, timeoutsOf(http, context.inCluster));
    this.#lane = new FastLane(laneContext, giveBack);
    this.#lane.mover = {
      wants: (known) => !isMovable(known) || !context.hasRoomFor(known.parsed.bodyBytes),
      take: giveBack,
    };
    this.#timer = setInterval(() => {
      laneContext.nowMs += laneContext.tickMs;
      this.#lane.tick();
    }, laneContext.tickMs);
  }

  get size(): number {
    return this.#lane.size;
  }

  adopt(fd: number, bytes: Buffer): void {
    this.#adopted++;
    this.#lane.adopt(fd, bytes);
  }

  takeReport(): Omit<LaneReport, 'lane'> {
    const adopted = this.#adopted;
    this.#adopted = 0;
    return { adopted, size: this.size, counts: this.#intake.takeCounts() };
  }

  retire(which: 'all' | 'remote'): void {
    this.#lane.retire(which);
  }

  shedConnections(): void {
    this.#lane.context.sheddings++;
  }

  close(): void {
    clearInterval(this.#timer);
    this.#lane.close();
    this.#tokens.close();
  }
}
