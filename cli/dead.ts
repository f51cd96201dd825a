import type {
  DeadLetterList,
  DiscardResult,
  ListedLetter,
  ReplayResult,
} from '../sidecar/delivery/dead-letters/routes.ts';
import { formatBytes } from '../crds/units.ts';
import { countOf, formatAge } from '../sidecar/admin/page/figures.ts';
import { readAdminToken } from '../sidecar/admin/token.ts';
import { call, describeAnswer, readJson, readToken, urlOf } from './client.ts';
import { complain, print, printable } from './terminal.ts';

const FILTERS = ['id', 'sink', 'step', 'source', 'topic', 'all'] as const;
const PAGE_LETTERS_MAX = 1000;
const VALUE_CHARACTERS_MAX = 200;
const TOKEN_ADVICE = 'Give the admin token with --token-file, $WEIR_ADMIN_TOKEN or --data-dir.';

interface DeadOptions {
  url: string;
  tokenFile?: string;
  dataDir: string;
  json?: boolean;
  id?: number[];
  sink?: string;
  step?: number;
  source?: string;
  topic?: string;
  all?: boolean;
}

/** In the order in which a sidecar looks for its own. */
function adminToken({ tokenFile, dataDir }: DeadOptions): string {
  const token =
    readToken({ tokenFile }) ??
    readToken({ token: process.env.WEIR_ADMIN_TOKEN }) ??
    readToken({ tokenFile: process.env.WEIR_ADMIN_TOKEN_FILE || undefined }) ??
    readAdminToken(dataDir);
  if (token === undefined) throw new Error(`there is no admin token in ${dataDir}. ${TOKEN_ADVICE}`);
  return token;
}

async function ask<Answer>(url: URL, method: 'GET' | 'POST', options: DeadOptions): Promise<Answer> {
  for (const name of FILTERS) {
    for (const value of [options[name] ?? []].flat()) url.searchParams.append(name, String(value));
  }
  // The answer comes when the work is done, however many letters there are.
  const reply = await call(url, { method, token: adminToken(options), silenceMsMax: 0 });
  const body = await readJson(url, reply);
  if (reply.statusCode === 200 && body) return body as Answer;
  const advice = { 401: `. ${TOKEN_ADVICE}`, 404: ". Is --url the address of Weir's admin port?" };
  throw new Error(describeAnswer(url, reply, body) + (advice[reply.statusCode as 401 | 404] ?? ''));
}

function letterText(letter: ListedLetter): string {
  const { id, at, topic, stream, sink, step, source, key, reason, value, encoding, bytes } = letter;
  const by = sink ? `sink ${sink}` : source ? `source ${source}` : `step ${step}`;
  const isCut = letter.truncated || (value?.length ?? 0) > VALUE_CHARACTERS_MAX;
  const start =
    value === null ? '(tombstone)' : value.slice(0, VALUE_CHARACTERS_MAX).replace(/\s*\n\s*/g, ' ');
  const lines = [
    `#${id}  ${formatAge(at, Date.now())} ago  ${stream ? `stream ${stream}` : `topic ${topic}`}  ${by}`,
    `  reason  ${reason}`,
    ...(key === undefined ? [] : [`  key     ${key}`]),
    `  ${encoding === 'base64' ? 'base64' : 'value '}  ${start}${isCut ? `… (${formatBytes(bytes)})` : ''}`,
  ];
  return `${lines.map(printable).join('\n')}\n`;
}

export async function list(options: DeadOptions & { limit: number; after?: number }): Promise<void> {
  let { after, limit: wanted } = options;
  for (;;) {
    const url = urlOf(options.url, '/dead');
    url.searchParams.set('limit', `${Math.min(wanted, PAGE_LETTERS_MAX)}`);
    if (after !== undefined) url.searchParams.set('after', `${after}`);
    const { letters, total, next } = await ask<DeadLetterList>(url, 'GET', options);
    for (const letter of letters)
      await print(`${options.json ? JSON.stringify(letter) : letterText(letter)}\n`);
    wanted -= letters.length;
    after = next;
    if (wanted > 0 && next !== undefined) continue;
    const more = next === undefined ? '' : ` For more, add --after ${next}.`;
    const summary = `Showed ${options.limit - wanted} of ${countOf(total.records, 'dead letter')}.${more}`;
    if (!options.json) await print(`${total.records === 0 ? 'No dead letters.' : summary}\n`);
    else if (more) complain(summary);
    return;
  }
}

function change<Answer>(action: string, options: DeadOptions): Promise<Answer> {
  if (FILTERS.every((name) => options[name] === undefined)) {
    throw new Error(`say which letters to ${action}: --id, --sink, --step, --source, --topic, or --all`);
  }
  return ask(urlOf(options.url, `/dead/${action}`), 'POST', options);
}

export async function replay(options: DeadOptions): Promise<void> {
  const result = await change<ReplayResult>('replay', options);
  await print(
    `${options.json ? JSON.stringify(result) : `Replayed ${countOf(result.replayed, 'dead letter')}.`}\n`,
  );
  if (result.skipped > 0) {
    throw new Error(`${countOf(result.skipped, 'letter')} could not be replayed: ${result.skippedReason}`);
  }
}

export async function discard(options: DeadOptions): Promise<void> {
  const result = await change<DiscardResult>('discard', options);
  await print(
    `${options.json ? JSON.stringify(result) : `Discarded ${countOf(result.discarded, 'dead letter')}.`}\n`,
  );
}
