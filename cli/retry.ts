import { countOf, formatAge } from '../sidecar/admin/page/figures.ts';
import type { ListedWaiting, RetryResult, WaitingList } from '../sidecar/delivery/routes.ts';
import { type AdminOptions, ask, type Query } from './admin-client.ts';
import { placeText, recordText } from './record-text.ts';
import { jsonOf, moreAdvice, onReplicas } from './replicas.ts';
import { complain, print } from './terminal.ts';

const PAGE_RECORDS_MAX = 1000;

interface RetryOptions extends AdminOptions {
  sink?: string;
  id?: string[];
  topic?: string;
}

const filterOf = ({ sink, id, topic }: RetryOptions): Query => ({ sink, id, topic });

function nextText({ nextAttemptAt }: ListedWaiting, nowMs: number): string {
  if (nextAttemptAt === undefined) return 'after an earlier record of its key or stream';
  const atMs = Date.parse(nextAttemptAt);
  return atMs <= nowMs ? 'now' : `in ${formatAge(new Date(nowMs).toISOString(), atMs)}`;
}

function waitingText(waiting: ListedWaiting): string {
  const { id, sink, attempts, failingSince, lastError, receivedAt } = waiting;
  const nowMs = Date.now();
  const heading = `${id}  ${formatAge(receivedAt, nowMs)} old  ${placeText(waiting)}  sink ${sink}`;
  const failed = failingSince && `${countOf(attempts, 'time')} in ${formatAge(failingSince, nowMs)}`;
  return recordText(heading, { error: lastError, failed, next: nextText(waiting, nowMs) }, waiting);
}

async function listOn(options: RetryOptions & { limit: number; after?: string }): Promise<void> {
  let { after, limit: wanted } = options;
  for (;;) {
    const query = { ...filterOf(options), limit: Math.min(wanted, PAGE_RECORDS_MAX), after };
    const { records, total, next } = await ask<WaitingList>(options, 'GET', '/retries', query);
    for (const each of records) await print(`${options.json ? jsonOf(options, each) : waitingText(each)}\n`);
    wanted -= records.length;
    after = next;
    if (wanted > 0 && next !== undefined) continue;
    const more = next === undefined ? '' : moreAdvice(options, next);
    const summary = `Showed ${options.limit - wanted} of ${countOf(total.records, 'waiting record')}.${more}`;
    if (!options.json) await print(`${total.records === 0 ? 'No records wait for a retry.' : summary}\n`);
    else if (more) complain(summary);
    return;
  }
}

async function retryOn(options: RetryOptions): Promise<void> {
  const result = await ask<RetryResult>(options, 'POST', '/retries/now', filterOf(options));
  const text = `Trying ${countOf(result.retried, 'waiting record')} now.`;
  await print(`${options.json ? jsonOf(options, result) : text}\n`);
}

export const list = (options: Parameters<typeof listOn>[0]): Promise<void> => onReplicas(options, listOn);
export const now = (options: RetryOptions): Promise<void> => onReplicas(options, retryOn);
