import { countOf, formatAge } from '../sidecar/admin/page/figures.ts';
import type { ListedWaiting, RetryResult, WaitingList } from '../sidecar/delivery/routes.ts';
import { type AdminOptions, ask, type Query } from './admin-client.ts';
import { printList } from './paged-list.ts';
import { topicText, recordText } from './record-text.ts';
import { jsonOf, onReplicas } from './replicas.ts';
import { print } from './terminal.ts';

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
  const heading = `${id}  ${formatAge(receivedAt, nowMs)} old  ${topicText(waiting)}  sink ${sink}`;
  const failed = failingSince && `${countOf(attempts, 'time')} in ${formatAge(failingSince, nowMs)}`;
  return recordText(heading, { error: lastError, failed, next: nextText(waiting, nowMs) }, waiting);
}

function listOn(options: RetryOptions & { limit: number; after?: string }): Promise<void> {
  return printList(options, {
    async read(page) {
      const query = { ...filterOf(options), ...page };
      const { records, total, next } = await ask<WaitingList>(options, 'GET', '/retries', query);
      return { items: records, total, next };
    },
    textOf: waitingText,
    noun: 'waiting record',
    emptyText: 'No records wait for a retry.',
  });
}

async function retryOn(options: RetryOptions): Promise<void> {
  const result = await ask<RetryResult>(options, 'POST', '/retries/now', filterOf(options));
  const text = `Trying ${countOf(result.retried, 'waiting record')} now.`;
  await print(`${options.json ? jsonOf(options, result) : text}\n`);
}

export const list = (options: Parameters<typeof listOn>[0]): Promise<void> => onReplicas(options, listOn);
export const now = (options: RetryOptions): Promise<void> => onReplicas(options, retryOn);
