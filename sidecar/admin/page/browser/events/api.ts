// Calls the admin port with the token, which is kept for this tab only.

const TOKEN_KEY = 'weir-admin-token';

export class Unauthorized extends Error {}

export const token = {
  get: (): string | null => sessionStorage.getItem(TOKEN_KEY),
  set: (value: string): void => sessionStorage.setItem(TOKEN_KEY, value),
  forget: (): void => sessionStorage.removeItem(TOKEN_KEY),
};

export interface Call {
  method?: 'GET' | 'POST';
  query?: Record<string, string | undefined>;
  /** Without it, the replica that serves this page. */
  replica?: number;
  signal?: AbortSignal;
}

export async function call(
  path: string,
  { method, query = {}, replica, signal }: Call = {},
): Promise<Response> {
  const given = Object.entries(query).filter((pair): pair is [string, string] => pair[1] !== undefined);
  const target = `${path}?${new URLSearchParams(given).toString()}`;
  // Relative, so that the page works behind a proxy's path prefix.
  const url =
    replica === undefined
      ? target
      : `replicas/call?${new URLSearchParams({ replica: `${replica}`, to: `/${target}` }).toString()}`;
  const response = await fetch(url, { method, signal, headers: { authorization: `Bearer ${token.get()}` } });
  if (response.status === 401) throw new Unauthorized('That is not the admin token.');
  if (response.ok) return response;
  const problem = (await response.json().catch(() => ({}))) as { detail?: string };
  throw new Error(problem.detail ?? `the admin port answered ${response.status}`);
}

export async function ask<Answer>(path: string, options?: Call): Promise<Answer> {
  return (await (await call(path, options)).json()) as Answer;
}
