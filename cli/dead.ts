import type {
  DeadLetterList,
  DiscardResult,
  ListedLetter,
  ReplayResult,
} from '../sidecar/delivery/dead-letters/routes.ts';
import { countOf, formatAge } from '../sidecar/admin/page/figures.ts';
import { type AdminOptions, ask, type Query } from './admin-client.ts';
import { printList } from './paged-list.ts';
import { topicText, recordText } from './record-text.ts';
import { jsonOf, onReplicas } from './replicas.ts';
import { print } from './terminal.ts';

const FILTERS = ['id', 'sink', 'step', 'source', 'topic', 'record', 'all'] as const;

interface DeadOptions extends AdminOptions {
  id?: number[];
  sink?: string;
  step?: number;
  source?: string;
  topic?: string;
  record?: string[];
  all?: boolean;
}

const filterOf = (options: DeadOptions): Query =>
  Object.fromEntries(FILTERS.map((name) => [name, options[name]]));

function letterText(letter: ListedLetter): string {
  const { id, at, sink, step, source, reason, recordId } = letter;
  const by = sink ? `sink ${sink}` : source ? `source ${source}` : `step ${step}`;
  const heading = `#${id}  ${formatAge(at, Date.now())} ago  ${topicText(letter)}  ${by}`;
  return recordText(heading, { reason }, letter, { record: recordId });
}

function listOn(options: DeadOptions & { limit: number; after?: number }): Promise<void> {
  return printList(options, {
    async read(page) {
      const query = { ...filterOf(options), ...page };
      const { letters, total, next } = await ask<DeadLetterList>(options, 'GET', '/dead', query);
      return { items: letters, total, next };
    },
    textOf: letterText,
    noun: 'dead letter',
    emptyText: 'No dead letters.',
  });
}

function change<Answer>(action: string, options: DeadOptions): Promise<Answer> {
  if (FILTERS.every((name) => options[name] === undefined)) {
    throw new Error(`say which letters to ${action}: --id, --sink, --step, --source, --topic, or --all`);
  }
  return ask(options, 'POST', `/dead/${action}`, filterOf(options));
}

async function replayOn(options: DeadOptions): Promise<void> {
  const result = await change<ReplayResult>('replay', options);
  await print(
    `${options.json ? jsonOf(options, result) : `Replayed ${countOf(result.replayed, 'dead letter')}.`}\n`,
  );
  if (result.skipped > 0) {
    throw new Error(`${countOf(result.skipped, 'letter')} could not be replayed: ${result.skippedReason}`);
  }
}

async function discardOn(options: DeadOptions): Promise<void> {
  const result = await change<DiscardResult>('discard', options);
  await print(
    `${options.json ? jsonOf(options, result) : `Discarded ${countOf(result.discarded, 'dead letter')}.`}\n`,
  );
}

function run<Options extends DeadOptions>(
  options: Options,
  command: (target: Options) => Promise<void>,
): Promise<void> {
  if (options.allReplicas && options.id) {
    throw new Error(
      "a dead letter's number means something on one replica only: use --replica with --id, or --record",
    );
  }
  return onReplicas(options, command);
}

export const list = (options: Parameters<typeof listOn>[0]): Promise<void> => run(options, listOn);
export const replay = (options: DeadOptions): Promise<void> => run(options, replayOn);
export const discard = (options: DeadOptions): Promise<void> => run(options, discardOn);
