import { createInterface } from 'node:readline/promises';
import { formatBytes } from '../crds/units.ts';
import { countOf, formatAge, formatCount } from '../sidecar/admin/page/figures.ts';
import type { SkipResult } from '../sidecar/delivery/routes.ts';
import { type AdminOptions, ask } from './admin-client.ts';
import { jsonOf, printHeading, Replicas } from './replicas.ts';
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
  const call = (target: SkipOptions, more: { dryRun?: true; until?: number }): Promise<SkipResult> => {
    const age =
      olderThan === undefined ? undefined : `${((olderThan + Date.now() - askedAtMs) / 1000).toFixed(3)}s`;
    return ask<SkipResult>(target, 'POST', '/skip', { sink, id, topic, olderThan: age, all, ...more });
  };
  const replicas = await Replicas.of(options);
  const plans = await replicas.each(async (target) => {
    const plan = await call(target, { dryRun: true });
    await printHeading(target);
    await print(`${json ? jsonOf(target, plan) : planText(plan)}\n`);
    return plan;
  });
  const owing = [...plans].filter(([, plan]) => plan.records > 0).map(([target]) => target);
  if (options.dryRun || owing.length === 0) return replicas.end();
  if (!options.yes && !(await isConfirmed()))
    throw new Error('nothing was skipped; --yes goes on without asking');
  const results = await replicas.each((target) => call(target, { until: plans.get(target)?.until }), owing);
  const records = [...results.values()].reduce((sum, result) => sum + result.records, 0);
  if (json) for (const [target, result] of results) await print(`${jsonOf(target, result)}\n`);
  else await print(`Skipped ${countOf(records, 'record')}. They are dead letters now.\n`);
  replicas.end();
  if ([...results.values()].some(({ outOfRoom }) => outOfRoom))
    throw new Error(
      'the log has no room for more dead letters: discard some, and run this again for the rest',
    );
}
