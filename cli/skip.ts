import { createInterface } from 'node:readline/promises';
import { formatBytes } from '../crds/units.ts';
import { countOf, formatAge, formatCount } from '../sidecar/admin/page/figures.ts';
import type { SkipResult } from '../sidecar/delivery/routes.ts';
import { type AdminOptions, ask } from './admin-client.ts';
import { print, printable } from './terminal.ts';

interface SkipOptions extends AdminOptions {
  sink: string;
  id?: string[];
  topic?: string;
  /** In milliseconds. */
  olderThan?: number;
  all?: boolean;
  dryRun?: boolean;
  yes?: boolean;
}

function planText({ sink, records, waitingRecords, bytes, topics, oldestReceivedAt }: SkipResult): string {
  if (!oldestReceivedAt) return `Sink "${sink}" is owed no such record.`;
  const lines = [
    `This will make dead letters of ${countOf(records, 'record')} (${formatBytes(bytes)}) that sink "${sink}" is owed.`,
    `  in the log          ${formatCount(records - waitingRecords)}`,
    `  in the retry queue  ${formatCount(waitingRecords)}`,
    `  from                ${topics.join(', ')}`,
    `  the oldest came     ${formatAge(oldestReceivedAt, Date.now())} ago`,
  ];
  return lines.map(printable).join('\n');
}

async function isConfirmed(): Promise<boolean> {
  if (!process.stdin.isTTY) return false;
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question('Go on? [y/N] ').catch(() => '');
  terminal.close();
  return /^y(es)?$/i.test(answer.trim());
}

export async function skip(options: SkipOptions): Promise<void> {
  const { sink, id, topic, olderThan, all, json } = options;
  if ([id, topic, olderThan, all].every((each) => each === undefined))
    throw new Error('say which records to skip: --id, --topic, --older-than, or --all');
  const askedAtMs = Date.now();
  // The age grows while a person thinks, so that no record is skipped that the plan left out.
  const call = (more: { dryRun?: true; until?: number }): Promise<SkipResult> => {
    const age =
      olderThan === undefined ? undefined : `${((olderThan + Date.now() - askedAtMs) / 1000).toFixed(3)}s`;
    return ask<SkipResult>(options, 'POST', '/skip', { sink, id, topic, olderThan: age, all, ...more });
  };
  const plan = await call({ dryRun: true });
  await print(`${json ? JSON.stringify(plan) : planText(plan)}\n`);
  if (options.dryRun || plan.records === 0) return;
  if (!options.yes && !(await isConfirmed()))
    throw new Error('nothing was skipped; --yes goes on without asking');
  const result = await call({ until: plan.until });
  const text = `Skipped ${countOf(result.records, 'record')}. They are dead letters now.`;
  await print(`${json ? JSON.stringify(result) : text}\n`);
}
