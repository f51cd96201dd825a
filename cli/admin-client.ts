// Calls to the admin port's routes that need its token.
import type { IncomingMessage } from 'node:http';
import { readAdminToken } from '../sidecar/admin/token.ts';
import { call, describeAnswer, isRefusal, readJson, readToken, Unreachable, urlOf } from './client.ts';

const TOKEN_ADVICE = 'Give the admin token with --token-file, $WEIR_ADMIN_TOKEN or --data-dir.';

export interface AdminOptions {
  url: string;
  tokenFile?: string;
  dataDir: string;
  json?: boolean;
  /** The ordinal of a log in the bucket that no replica owns. */
  log?: number;
  /** The replica to act on, which the one at `url` passes calls to. */
  replica?: number;
  allReplicas?: boolean;
}

type Value = string | number | boolean;
/** What is undefined is left out, and a list repeats its name. */
export type Query = Record<string, Value | readonly Value[] | undefined>;

/** In the order in which a sidecar looks for its own. */
export function adminToken({ tokenFile, dataDir }: Pick<AdminOptions, 'tokenFile' | 'dataDir'>): string {
  const token =
    readToken({ tokenFile }) ??
    readToken({ token: process.env.WEIR_ADMIN_TOKEN }) ??
    readToken({ tokenFile: process.env.WEIR_ADMIN_TOKEN_FILE || undefined }) ??
    readAdminToken(dataDir);
  if (token === undefined) throw new Error(`there is no admin token in ${dataDir}. ${TOKEN_ADVICE}`);
  return token;
}

/** An answer that a later call may not get. */
class Refused extends Error {}

/** Whether the call is worth making again. */
export const isTransient = (error: unknown): boolean =>
  error instanceof Unreachable || error instanceof Refused;

function targetOf({ url: base, replica, log }: AdminOptions, path: string, query: Query): URL {
  const search = new URLSearchParams();
  for (const [name, values] of Object.entries({ ...query, log })) {
    for (const value of [values ?? []].flat()) search.append(name, String(value));
  }
  const url = urlOf(base, replica === undefined ? path : '/replicas/call');
  const passedOn = new URLSearchParams({ replica: `${replica}`, to: `${path}?${search.toString()}` });
  url.search = (replica === undefined ? search : passedOn).toString();
  return url;
}

/** Resolves to a 200 whose body is still to be read. */
export async function askForReply(
  options: AdminOptions,
  method: 'GET' | 'POST',
  path: string,
  query: Query,
): Promise<IncomingMessage> {
  const url = targetOf(options, path, query);
  // The answer comes when the work is done, however many records there are.
  const reply = await call(url, { method, token: adminToken(options), silenceMsMax: 0 });
  const status = reply.statusCode ?? 0;
  if (status === 200) return reply;
  const advice = { 401: `. ${TOKEN_ADVICE}`, 404: ". Is --url the address of Weir's admin port?" };
  const message =
    describeAnswer(url, reply, await readJson(url, reply)) + (advice[status as 401 | 404] ?? '');
  throw isRefusal(status) ? new Refused(message) : new Error(message);
}

export async function ask<Answer>(
  options: AdminOptions,
  method: 'GET' | 'POST',
  path: string,
  query: Query,
): Promise<Answer> {
  const url = urlOf(options.url, path);
  const reply = await askForReply(options, method, path, query);
  const body = await readJson(url, reply);
  if (!body)
    throw new Error(`${describeAnswer(url, reply, body)}, but not with JSON. Is --url Weir's admin port?`);
  return body as Answer;
}
