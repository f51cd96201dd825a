// The long poll by which each operator replica learns which pipelines an activator wants awake.
import type { ServerResponse } from 'node:http';
import { z } from 'zod';
import { digest } from '../names.ts';

export const ACTIVATOR_ADMIN_PORT = 8080;
export const DEMAND_PATH = '/demand';
const WAIT_MS_MAX = 2000;

export const demand = z.object({
  /** Send it back as `?known=` to wait for a change. */
  version: z.string(),
  served: z.array(z.string()),
  wanted: z.array(z.string()),
});
export type Demand = z.output<typeof demand>;

export class DemandRoute {
  readonly #read: () => Omit<Demand, 'version'>;
  readonly #waiting = new Map<ServerResponse, string | null>();

  constructor(read: () => Omit<Demand, 'version'>) {
    this.#read = read;
  }

  handle(response: ServerResponse, query: URLSearchParams): void {
    const timer = setTimeout(() => this.#answer(response, this.#now()), WAIT_MS_MAX);
    response.once('close', () => {
      clearTimeout(timer);
      this.#waiting.delete(response);
    });
    this.#waiting.set(response, query.get('known'));
    this.announce();
  }

  announce(): void {
    if (this.#waiting.size === 0) return;
    const now = this.#now();
    for (const [response, known] of this.#waiting) if (known !== now.version) this.#answer(response, now);
  }

  #now(): Demand {
    const state = this.#read();
    return { version: digest(state), ...state };
  }

  #answer(response: ServerResponse, now: Demand): void {
    if (this.#waiting.delete(response))
      response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(now));
  }
}
