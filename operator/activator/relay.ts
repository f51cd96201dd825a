// Holds the connections of sleeping pipelines, and joins each to a pod once one is ready. It looks at no byte
// and answers none, so TLS and signatures pass through, and only a replica ever acknowledges a record.
import { once } from 'node:events';
import { get } from 'node:http';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Route, Target } from './routes.ts';

const RETRY_MS = 100;
const PROBE_MS_MAX = 1000;
const CONNECT_MS_MAX = 2000;
/** A connection that found a pod at once still counts, since that pod may be about to leave. */
const DEMAND_MS = 3000;
/** As long as a tcp source waits by default. Such a sender may connect long before it has anything to say. */
const SILENT_MS_MAX = 3_600_000;
const KEEP_ALIVE_MS = 60_000;
const BACKLOG_CONNECTIONS = 4096;

export interface RelayOptions {
  bindAddress: string;
  /** Where a pod answers /readyz. */
  podAdminPort: number;
  /** Each can cost about 200 KB: what one read brings, and the kernel's buffers. */
  connectionsMax: number;
  pipelineConnectionsMax: number;
  holdMs: number;
  logger: Logger;
  /** The pipelines that are served or wanted may have changed. */
  onChange: () => void;
  onEnd: (pipeline: string, outcome: 'joined' | 'timedOut' | 'overLimit') => void;
}

interface Connection {
  socket: Socket;
  port: number;
  /** `silent`: it has sent nothing, like a load balancer's probe, and so wakes nothing. */
  state: 'silent' | 'held' | 'joining' | 'joined';
  timer: NodeJS.Timeout;
}

interface Pipeline {
  key: string;
  /** Oldest first. */
  connections: Set<Connection>;
  demandedAtMs: number;
  isLookingForPod: boolean;
}

export class Relay {
  readonly #options: RelayOptions;
  readonly #listeners = new Map<number, Server>();
  readonly #pipelines = new Map<string, Pipeline>();
  #routes = new Map<number, Route>();
  #connectionCount = 0;

  constructor(options: RelayOptions) {
    this.#options = options;
  }

  /** The pipelines on all of whose ports it listens. */
  get served(): string[] {
    const routes = [...this.#routes.values()];
    const unserved = new Set(
      routes.flatMap(({ port, pipeline }) => (this.#listeners.get(port)?.listening ? [] : pipeline)),
    );
    return [...new Set(routes.map(({ pipeline }) => pipeline))].filter((pipeline) => !unserved.has(pipeline));
  }

  /** The pipelines that should be awake. */
  get wanted(): string[] {
    return [...this.#pipelines.values()]
      .filter(
        ({ isLookingForPod, demandedAtMs }) =>
          isLookingForPod || performance.now() - demandedAtMs < DEMAND_MS,
      )
      .map(({ key }) => key);
  }

  count(...states: Connection['state'][]): number {
    const all = [...this.#pipelines.values()].flatMap(({ connections }) => [...connections]);
    return all.filter(({ state }) => states.includes(state)).length;
  }

  /** Resolves once it listens, as far as it can. Connections that are joined outlive their route. */
  async setRoutes(routes: Route[]): Promise<void> {
    this.#routes = new Map(routes.map((route) => [route.port, route]));
    for (const [port, server] of this.#listeners) {
      if (this.#routes.has(port)) continue;
      server.close();
      this.#listeners.delete(port);
    }
    const keys = new Set(routes.map(({ pipeline }) => pipeline));
    for (const pipeline of this.#pipelines.values()) {
      for (const connection of pipeline.connections) {
        if (connection.state !== 'joined' && !this.#routeOf(pipeline, connection.port))
          this.#drop(pipeline, connection);
      }
      if (pipeline.connections.size === 0 && !keys.has(pipeline.key)) this.#pipelines.delete(pipeline.key);
    }
    await Promise.all(
      routes.filter(({ port }) => !this.#listeners.has(port)).map(({ port }) => this.#listen(port)),
    );
    this.#options.onChange();
  }

  async close(): Promise<void> {
    await this.setRoutes([]);
    for (const pipeline of this.#pipelines.values())
      for (const connection of pipeline.connections) this.#drop(pipeline, connection);
  }

  #routeOf({ key }: Pipeline, port: number): Route | undefined {
    const route = this.#routes.get(port);
    return route?.pipeline === key ? route : undefined;
  }

  async #listen(port: number): Promise<void> {
    const { bindAddress, logger } = this.#options;
    // With this high-water mark a socket stops after its first read, and TCP holds the rest back.
    const options = { allowHalfOpen: true, highWaterMark: 1, noDelay: true };
    const server = createServer(options, (socket) => this.#accept(socket, port));
    this.#listeners.set(port, server);
    server.on('error', (error) => logger.warn({ port, cause: error.message }, 'cannot take connections'));
    server.listen({ host: bindAddress, port, backlog: BACKLOG_CONNECTIONS });
    await once(server, 'listening').catch(() => this.#listeners.delete(port));
  }

  #accept(socket: Socket, port: number): void {
    socket.on('error', () => {});
    const key = this.#routes.get(port)?.pipeline;
    if (key === undefined) return void socket.resetAndDestroy();
    const pipeline = this.#pipelines.get(key) ?? {
      key,
      connections: new Set(),
      demandedAtMs: -Infinity,
      isLookingForPod: false,
    };
    this.#pipelines.set(key, pipeline);
    if (!this.#admit(pipeline)) {
      this.#options.onEnd(key, 'overLimit');
      return void socket.resetAndDestroy();
    }
    const timer = setTimeout(() => socket.destroy(), SILENT_MS_MAX);
    const connection: Connection = { socket, port, state: 'silent', timer };
    pipeline.connections.add(connection);
    this.#connectionCount++;
    socket.setKeepAlive(true, KEEP_ALIVE_MS);
    socket.once('close', () => this.#forget(pipeline, connection));
    socket.once('readable', () => {
      if (socket.readableLength === 0) socket.destroy();
      else if (!socket.destroyed) this.#hold(pipeline, connection);
    });
  }

  /** At the limit, the pipeline with the most connections loses one, so that a flood shuts no other out. */
  #admit(pipeline: Pipeline): boolean {
    const { connectionsMax, pipelineConnectionsMax, onEnd } = this.#options;
    let largest = pipeline;
    if (pipeline.connections.size < pipelineConnectionsMax) {
      if (this.#connectionCount < connectionsMax) return true;
      for (const other of this.#pipelines.values()) {
        if (other.connections.size > largest.connections.size + (largest === pipeline ? 1 : 0))
          largest = other;
      }
    }
    const connections = [...largest.connections];
    const silent = connections.find(({ state }) => state === 'silent');
    const newest = connections.findLast(({ state }) => state !== 'joined') ?? connections.at(-1);
    const victim = silent ?? (largest === pipeline ? undefined : newest);
    if (!victim) return false;
    onEnd(largest.key, 'overLimit');
    this.#drop(largest, victim);
    return true;
  }

  /** A reset, so that a sender which waits for no answer can still tell that its bytes were not taken. */
  #drop(pipeline: Pipeline, connection: Connection): void {
    if (!connection.socket.destroyed) connection.socket.resetAndDestroy();
    this.#forget(pipeline, connection);
  }

  #forget(pipeline: Pipeline, connection: Connection): void {
    clearTimeout(connection.timer);
    if (pipeline.connections.delete(connection)) this.#connectionCount--;
  }

  #hold(pipeline: Pipeline, connection: Connection): void {
    const { holdMs, onChange, onEnd } = this.#options;
    connection.state = 'held';
    clearTimeout(connection.timer);
    connection.timer = setTimeout(() => {
      onEnd(pipeline.key, 'timedOut');
      this.#drop(pipeline, connection);
    }, holdMs);
    pipeline.demandedAtMs = performance.now();
    if (pipeline.isLookingForPod) return;
    void this.#joinHeld(pipeline);
    onChange();
  }

  async #joinHeld(pipeline: Pipeline): Promise<void> {
    const held = () => [...pipeline.connections].filter(({ state }) => state === 'held');
    pipeline.isLookingForPod = true;
    for (let waiting = held(); waiting.length > 0; waiting = held()) {
      const joins = [...Map.groupBy(waiting, ({ port }) => port)].map(async ([port, connections]) => {
        const targets = this.#routeOf(pipeline, port)?.targets ?? [];
        const target = await Promise.any(targets.map((each) => this.#ifReady(each))).catch(() => undefined);
        if (!target) return false;
        const joined = await Promise.all(connections.map((each) => this.#join(pipeline, each, target)));
        return joined.every(Boolean);
      });
      if (!(await Promise.all(joins)).every(Boolean)) await sleep(RETRY_MS);
    }
    pipeline.isLookingForPod = false;
  }

  /** Asks the pod itself, since Kubernetes learns only later that it has started or is leaving. */
  #ifReady(target: Target): Promise<Target> {
    return new Promise((resolve, reject) => {
      const settle = (ready: boolean) => (ready ? resolve(target) : reject(new Error('not ready')));
      const signal = AbortSignal.timeout(PROBE_MS_MAX);
      const request = {
        host: target.address,
        port: this.#options.podAdminPort,
        path: '/readyz',
        agent: false,
        signal,
      };
      get(request, (response) => settle(response.destroy().statusCode === 200))
        // A network policy may close the admin port to the activator.
        .on('error', () => settle(target.ready));
    });
  }

  /** Nothing is sent before the pod accepts, so a connection that fails here is held again as it was. */
  async #join(pipeline: Pipeline, connection: Connection, { address, port }: Target): Promise<boolean> {
    const { socket } = connection;
    if (socket.destroyed) return false;
    connection.state = 'joining';
    const pod = connect({ host: address, port, allowHalfOpen: true, noDelay: true }).on('error', () => {});
    const isOpen = await once(pod, 'connect', { signal: AbortSignal.timeout(CONNECT_MS_MAX) }).then(
      () => !socket.destroyed,
      () => false,
    );
    connection.state = isOpen ? 'joined' : 'held';
    if (!isOpen) {
      pod.destroy();
      return false;
    }
    clearTimeout(connection.timer);
    pod.setKeepAlive(true, KEEP_ALIVE_MS);
    splice(socket, pod);
    splice(pod, socket);
    this.#options.onEnd(pipeline.key, 'joined');
    return true;
  }
}

/** A clean end is passed on after the bytes before it. Any other close is passed on as a reset. */
function splice(from: Socket, to: Socket): void {
  from.pipe(to);
  from.once('close', () => {
    if (to.destroyed || (from.readableEnded && from.writableFinished)) return;
    if (to.writableEnded) to.destroySoon();
    else to.resetAndDestroy();
  });
}
