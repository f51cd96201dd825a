// Decides everything that a request's head alone can decide: route, authorization and codings.
import { unescape } from 'node:querystring';
import type { Logger } from 'pino';
import { tokenIn, type Scope, type Tokens } from '../auth/tokens.ts';
import { type Coding, parseCodings } from '../../codec/compression/decompress.ts';
import { Problem } from '../../codec/problem.ts';
import { type Origins, preflightReply, type SharedHeaders } from './origins.ts';
import type { Caller, Handler, RequestHead, Route, SocketHome } from './route.ts';

const QUERY_TOKEN = /[?&]access_token=([^&]+)/;

export interface Plan {
  readonly head: RequestHead;
  readonly route: Route | undefined;
  readonly sharedHeaders: SharedHeaders;
  /** Either what serves the request, or why it is refused. */
  readonly handler: Handler | undefined;
  readonly problem: Problem | undefined;
  readonly codings: readonly Coding[];
  readonly tokensVersion: number;
}

/** Routes whose code is loaded only when one of their paths is first asked for. */
export interface LazyRoutes {
  paths: readonly string[];
  load(): Promise<Route[]>;
}

export interface RouterOptions {
  routes: readonly Route[];
  lazyRoutes?: LazyRoutes;
  /** What a request for any other path is told. */
  notFound?: string | undefined;
  tokens: Tokens;
  origins: Origins;
  secure: boolean;
  logger: Logger;
}

export class Router {
  readonly #options: RouterOptions;
  readonly #routes: Route[];
  #lazy: LazyRoutes | undefined;
  #loading: Promise<void> | undefined;

  constructor(options: RouterOptions) {
    this.#options = options;
    this.#routes = [...options.routes];
    this.#lazy = options.lazyRoutes;
  }

  /** If so, wait for `load` before `plan`. */
  mustLoad(head: RequestHead): boolean {
    return this.#lazy?.paths.includes(head.path) ?? false;
  }

  async load(): Promise<void> {
    this.#loading ??= this.#lazy
      ?.load()
      .then((routes) => void this.#routes.push(...routes))
      .catch((error: unknown) => this.#options.logger.error({ err: error }, 'cannot load a route'))
      .finally(() => {
        this.#lazy = undefined;
      });
    await this.#loading;
  }

  /** `problem` is a fault that the lane has already found in the head. */
  plan(head: RequestHead, problem?: Problem): Plan {
    const { path } = head;
    const route = this.#routes.find((each) =>
      each.path.endsWith('/') ? path.startsWith(each.path) : path === each.path,
    );
    const sharedHeaders = this.#options.origins.headersFor(head, route?.takesBeacons);
    const tokensVersion = this.#options.tokens.version;
    try {
      if (problem) throw problem;
      const handler = this.#handlerFor(head, route, sharedHeaders);
      const codings = parseCodings(
        handler.producer === undefined || handler.keepsEncoding ? undefined : head.header('content-encoding'),
      );
      return { head, route, sharedHeaders, handler, problem: undefined, codings, tokensVersion };
    } catch (error) {
      const refusal = this.toProblem(error);
      return { head, route, sharedHeaders, handler: undefined, problem: refusal, codings: [], tokensVersion };
    }
  }

  /** Whether a plan that was kept still holds. */
  isCurrent(plan: Plan): boolean {
    return plan.tokensVersion === this.#options.tokens.version;
  }

  /** Anything but a Problem is a fault of ours, which the log gets and the client does not. */
  toProblem(error: unknown): Problem {
    if (error instanceof Problem) return error;
    this.#options.logger.error({ err: error }, 'a request failed');
    return new Problem(500, "the request failed; the sidecar's log has the cause");
  }

  evict(home: SocketHome): void {
    for (const route of this.#routes) route.evict?.(home);
  }

  #handlerFor(head: RequestHead, route: Route | undefined, sharedHeaders: SharedHeaders): Handler {
    const { origins, secure } = this.#options;
    if (!route)
      throw new Problem(404, this.#options.notFound ?? 'no such route; events go to POST /v1/ingest/<topic>');
    if (head.method === 'OPTIONS') {
      const handshake = route.handshake?.(head);
      if (handshake) this.#authorize(head, route, 'write');
      const reply = handshake ?? preflightReply(head, route.methods);
      return { serve: (exchange) => exchange.reply(reply) };
    }
    const scope = head.method === 'GET' || head.method === 'HEAD' ? 'read' : 'write';
    const { tokenName, grant } = this.#authorize(head, route, scope);
    if (!route.methods.includes(head.method)) {
      const allow = route.methods.join(', ');
      throw new Problem(405, `${route.path} takes ${allow}, not ${head.method}`, { headers: { allow } });
    }
    if (scope === 'write' && origins.isForeignPage(head)) {
      throw new Problem(403, "the page's origin is not in the source's allowedOrigins");
    }
    return route.plan(head, { tokenName, grant, secure, sharedHeaders: sharedHeaders.text });
  }

  #authorize(head: RequestHead, route: Route, scope: Scope): Pick<Caller, 'tokenName' | 'grant'> {
    let token = tokenIn(head.header('authorization'));
    const isBeacon = route.takesBeacons && this.#options.origins.allows(head);
    if (!token && (scope === 'read' || isBeacon || route.takesQueryToken)) {
      // Neither EventSource nor a beacon can set a header. A "+" is left as it is, since base64 tokens are often pasted in.
      const escaped = QUERY_TOKEN.exec(head.target)?.[1];
      if (escaped) token = Buffer.from(unescape(escaped));
    }
    const verdict = this.#options.tokens.check(token, scope);
    if (verdict.denied === undefined) return verdict;
    const forbidden = verdict.denied === 'forbidden';
    const error = forbidden ? 'insufficient_scope' : 'invalid_token';
    // Some senders give a password only when asked. A browser is not asked: it would remember the answer.
    const asksForPassword = scope === 'write' && !head.header('origin') && !head.header('sec-fetch-mode');
    const challenge = asksForPassword ? 'Bearer, Basic realm="weir"' : 'Bearer';
    const headers = { 'www-authenticate': token ? `Bearer error="${error}"` : challenge };
    throw new Problem(forbidden ? 403 : 401, verdict.message, { headers });
  }
}
