// Calls to the admin port's routes that need its token.
import { readAdminToken } from '../sidecar/admin/token.ts';
import { call, describeAnswer, readJson, readToken, urlOf } from './client.ts';

const TOKEN_ADVICE = 'Give the admin token with --token-file, $WEIR_ADMIN_TOKEN or --data-dir.';

export interface AdminOptions {
  url: string;
  tokenFile?: string;
  dataDir: string;
  json?: boolean;
  /** The ordinal of a log in the bucket that no replica owns. */
  log?: number;
}

type Value = string | number | boolean;
/** What is undefined is left out, and a list repeats its name. */
export type Query = Record<string, Value | readonly Value[] | undefined>;

/** In the order in which a sidecar looks for its own. */
function adminToken({ tokenFile, dataDir }: AdminOptions): string {
  const token =
    readToken({ tokenFile }) ??
    readToken({ token: process.env.WEIR_ADMIN_TOKEN }) ??
    readToken({ tokenFile: process.env.WEIR_ADMIN_TOKEN_FILE || undefined }) ??
    readAdminToken(dataDir);
  if (token === undefined) throw new Error(`there is no admin token in ${dataDir}. ${TOKEN_ADVICE}`);
  return token;
}

export async function ask<Answer>(
  options: AdminOptions,
  method: 'GET' | 'POST',
  path: string,
  query: Query,
): Promise<Answer> {
  const url = urlOf(options.url, path);
  for (const [name, values] of Object.entries({ ...query, log: options.log })) {
    for (const value of [values ?? []].flat()) url.searchParams.append(name, String(value));
  }
  // The answer comes when the work is done, however many records there are.
  const reply = await call(url, { method, token: adminToken(options), silenceMsMax: 0 });
  const body = await readJson(url, reply);
  if (reply.statusCode === 200 && body) return body as Answer;
  const advice = { 401: `. ${TOKEN_ADVICE}`, 404: ". Is --url the address of Weir's admin port?" };
  throw new Error(describeAnswer(url, reply, body) + (advice[reply.statusCode as 401 | 404] ?? ''));
}
