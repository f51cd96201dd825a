import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ReplayStatus } from '../../crds/events.ts';
import { countOf, formatAge, formatPercent } from '../../sidecar/admin/page/figures.ts';
import { ask, isTransient } from '../admin-client.ts';
import { jsonOf, onReplicas, Replicas } from '../replicas.ts';
import { print, printable } from '../terminal.ts';
import { type FilterOptions, filterOf, warnOfFilterErrors } from './filter.ts';

const POLL_MS_MIN = 50;
const POLL_MS_MAX = 1000;
const PROGRESS_INTERVAL_MS = 2000;
/** A replay outlives a restart of its replica, so the command waits this long for one. */
const SILENCE_MS_MAX = 60_000;

interface ReplayOptions extends FilterOptions {
  sink?: string;
  all?: boolean;
  detach?: boolean;
  list?: boolean;
  cancel?: string;
}

const listReplays = async (target: ReplayOptions): Promise<ReplayStatus[]> =>
  (await ask<{ replays: ReplayStatus[] }>(target, 'GET', '/replays', {})).replays;

function statusText({ id, sink, state, replayed, progress, detail, startedAt }: ReplayStatus): string {
  const stage = state === 'running' ? `running, ${formatPercent(progress)}` : state;
  const age = formatAge(startedAt, Date.now());
  return printable(
    `${id}  ${age} ago  sink ${sink}  ${stage}  ${countOf(replayed, 'record')}${detail ? `: ${detail}` : ''}`,
  );
}

async function list(target: ReplayOptions): Promise<void> {
  const replays = await listReplays(target);
  for (const each of replays) await print(`${target.json ? jsonOf(target, each) : statusText(each)}\n`);
  if (replays.length === 0 && !target.json) await print('No replays.\n');
}

async function cancel(target: ReplayOptions): Promise<void> {
  const status = await ask<ReplayStatus>(target, 'POST', '/replays/cancel', { replay: target.cancel });
  await print(`${target.json ? jsonOf(target, status) : statusText(status)}\n`);
}

function progressText(all: readonly ReplayStatus[]): string {
  const replayed = all.reduce((sum, each) => sum + each.replayed, 0);
  const progress = all.reduce((sum, each) => sum + each.progress, 0) / all.length;
  const detail = all.find((each) => each.state === 'running' && each.detail)?.detail;
  return printable(
    `${countOf(replayed, 'record')} so far, ${formatPercent(progress)} of the way${detail ? `; ${detail}` : ''}`,
  );
}

/** Keeps `statuses` current, until this replica's replay has ended. */
async function follow(target: ReplayOptions, statuses: Map<ReplayOptions, ReplayStatus>): Promise<void> {
  let status = statuses.get(target) as ReplayStatus;
  let heardAtMs = performance.now();
  for (let pauseMs = POLL_MS_MIN; status.state === 'running'; pauseMs = Math.min(2 * pauseMs, POLL_MS_MAX)) {
    await sleep(pauseMs);
    try {
      const found = (await listReplays(target)).find(({ id }) => id === status.id);
      if (!found) throw new Error(`it no longer knows the replay ${status.id}`);
      statuses.set(target, (status = found));
      heardAtMs = performance.now();
    } catch (error) {
      if (!isTransient(error) || performance.now() - heardAtMs > SILENCE_MS_MAX) throw error;
    }
  }
  if (status.state !== 'done')
    throw new Error(`the replay ended as ${status.state}${status.detail ? `: ${status.detail}` : ''}`);
  if (status.overtaken) throw new Error('retention removed a part of the log before the replay reached it');
}

async function start(options: ReplayOptions): Promise<void> {
  const { sink, all, json, detach } = options;
  const filter = filterOf(options);
  if (sink === undefined) throw new Error('say which sink, with --sink');
  if (!all && Object.values(filter).every((value) => value === undefined)) {
    throw new Error('say which records to replay: --id, --topic, --since or another filter, or --all');
  }
  const replicas = await Replicas.of(options, false);
  const id = randomBytes(4).toString('hex');
  const statuses = await replicas.each((target) =>
    ask<ReplayStatus>(target, 'POST', '/replays', { ...filter, sink, all, replay: id }),
  );
  if (statuses.size === 0) return replicas.end();
  if (!json)
    await print(`Started replay ${id}. It goes on without this command: see "weir replay --list".\n`);
  const timer = setInterval(() => console.error(progressText([...statuses.values()])), PROGRESS_INTERVAL_MS);
  const following = detach ? [] : [...statuses.keys()];
  const ends = await Promise.allSettled(following.map((target) => follow(target, statuses)));
  clearInterval(timer);
  const count = countOf(
    [...statuses.values()].reduce((sum, { replayed }) => sum + replayed, 0),
    'record',
  );
  if (json) for (const [target, status] of statuses) await print(`${jsonOf(target, status)}\n`);
  else if (!detach) await print(`${printable(`Replayed ${count} to sink "${sink}".`)}\n`);
  warnOfFilterErrors([...statuses.values()].map(({ filterErrors }) => filterErrors));
  for (const [index, end] of ends.entries())
    if (end.status === 'rejected') replicas.fail(following[index], end.reason);
  replicas.end();
}

export function replay(options: ReplayOptions): Promise<void> {
  if (options.list) return onReplicas(options, list, false);
  return options.cancel === undefined ? start(options) : onReplicas(options, cancel, false);
}
