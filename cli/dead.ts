import type {
  DeadLetterList,
  DiscardResult,
  ListedLetter,
  ReplayResult,
} from '../sidecar/delivery/dead-letters/routes.ts';
import { countOf, formatAge } from '../sidecar/admin/page/figures.ts';
import { type AdminOptions, ask, type Query } from './admin-client.ts';
import { placeText, recordText } from './record-text.ts';
import { jsonOf, moreAdvice, onReplicas } from './replicas.ts';
import { complain, print } from './terminal.ts';

const FILTERS = ['id', 'sink', 'step', 'source', 'topic', 'record', 'all'] as const;
const PAGE_LETTERS_MAX = 1000;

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
  const heading = `#${id}  ${formatAge(at, Date.now())} ago  ${placeText(letter)}  ${by}`;
  return recordText(heading, { reason }, letter, { record: recordId });
}

async function listOn(options: DeadOptions & { limit: number; after?: number }): Promise<void> {
  let { after, limit: wanted } = options;
  for (;;) {
    const query = { ...filterOf(options), limit: Math.min(wanted, PAGE_LETTERS_MAX), after };
    const { letters, total, next } = await ask<DeadLetterList>(options, 'GET', '/dead', query);
    for (const letter of letters)
      await print(`${options.json ? jsonOf(options, letter) : letterText(letter)}\n`);
    wanted -= letters.length;
    after = next;
    if (wanted > 0 && next !== undefined) continue;
    const more = next === undefined ? '' : moreAdvice(options, next);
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
