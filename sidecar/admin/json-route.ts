// What the admin routes for records share: a strict query in, and JSON out.
import type { ServerResponse } from 'node:http';
import { type AdminRoute, sendJson } from './route.ts';

const { STATUS_CODES } = process.getBuiltinModule('node:http');

const LIST_USUAL = 100;
const LIST_MAX = 1000;
/** These may be given several times. */
const REPEATABLE = ['id', 'record', 'header'];

/** The request cannot be carried out as it is. Its message is for the user. */
export class BadQuery extends Error {
  readonly status: number;

  constructor(message: string, status = 400) {
    super(message);
    this.status = status;
  }
}

/** A record's own bytes go out as nothing that a browser would run, whatever their type. */
function send(response: ServerResponse, body: object): void {
  if (!Buffer.isBuffer(body)) return sendJson(response, 200, body);
  response.writeHead(200, {
    'content-type': 'application/octet-stream',
    'x-content-type-options': 'nosniff',
  });
  response.end(body);
}

/**
 * Strict about `parameters`, because a filter that is ignored would let too much go.
 * `gone` aborts when the caller has.
 */
export function jsonRoute(
  method: AdminRoute['method'],
  path: string,
  parameters: readonly string[],
  act: (query: URLSearchParams, gone: AbortSignal) => Promise<object>,
): AdminRoute {
  return {
    method,
    path,
    access: 'admin',
    async handle(_request, response, { searchParams: query }) {
      const gone = new AbortController();
      response.once('close', () => gone.abort());
      try {
        for (const name of new Set(query.keys())) {
          if (!parameters.includes(name))
            throw new BadQuery(`unknown parameter "${name}": use ${parameters.join(', ')}`);
          if (!REPEATABLE.includes(name) && query.getAll(name).length > 1)
            throw new BadQuery(`${name} may be given only once`);
        }
        send(response, await act(query, gone.signal));
      } catch (error) {
        const status = error instanceof BadQuery ? error.status : 503;
        sendJson(response, status, { title: STATUS_CODES[status], status, detail: (error as Error).message });
      }
    },
  };
}

export function wholeNumbers(query: URLSearchParams, name: string): number[] {
  return query.getAll(name).map((text) => {
    if (!/^\d{1,15}$/.test(text)) throw new BadQuery(`${name} must be a whole number`);
    return Number(text);
  });
}

export function listLimit(query: URLSearchParams): number {
  const limit = wholeNumbers(query, 'limit')[0] ?? LIST_USUAL;
  if (limit < 1 || limit > LIST_MAX) throw new BadQuery(`limit must be 1 to ${LIST_MAX}`);
  return limit;
}
