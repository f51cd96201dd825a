// What the admin routes of delivery share: a strict query in, and JSON out.
import { type AdminRoute, sendJson } from '../admin/route.ts';

const LIST_USUAL = 100;
const LIST_MAX = 1000;
/** These may be given several times. */
const REPEATABLE = ['id', 'record'];

/** The request cannot be carried out as it is. Its message is for the user. */
export class BadQuery extends Error {}

/** Strict about `parameters`, because a filter that is ignored would let too much go. */
export function jsonRoute(
  method: AdminRoute['method'],
  path: string,
  parameters: readonly string[],
  act: (query: URLSearchParams) => Promise<object>,
): AdminRoute {
  return {
    method,
    path,
    access: 'admin',
    async handle(_request, response, { searchParams: query }) {
      try {
        for (const name of new Set(query.keys())) {
          if (!parameters.includes(name))
            throw new BadQuery(`unknown parameter "${name}": use ${parameters.join(', ')}`);
          if (!REPEATABLE.includes(name) && query.getAll(name).length > 1)
            throw new BadQuery(`${name} may be given only once`);
        }
        sendJson(response, 200, await act(query));
      } catch (error) {
        const [status, title] =
          error instanceof BadQuery ? [400, 'Bad Request'] : [503, 'Service Unavailable'];
        sendJson(response, status, { title, status, detail: (error as Error).message });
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
