// A replica's status as text.
import { styleText } from 'node:util';
import { formatBytes } from '../../crds/units.ts';
import { bucketRows } from '../../sidecar/admin/page/bucket-findings.ts';
import {
  formatAge,
  formatCount,
  formatPercent,
  formatRate,
  formatSeconds,
} from '../../sidecar/admin/page/figures.ts';
import { type Finding, findings, PART_NAMES, SIGNAL_NAMES } from '../../sidecar/admin/page/findings.ts';
import { rateOf, type Sample } from '../../sidecar/admin/page/history.ts';
import { printable, table } from '../terminal.ts';

const LABELS = {
  fault: ['red', 'FAULT'],
  warning: ['yellow', 'WARN '],
  ok: ['green', 'OK   '],
  note: ['gray', 'NOTE '],
} as const;

function findingText({ level, summary, advice }: Finding): string {
  const [colour, label] = LABELS[level];
  return `${styleText(colour, label)}  ${printable(summary)}\n       ${printable(advice)}`;
}

function overview({ status }: Sample): string {
  const { gate, pressure, scaling, scalingPressure, log, memory } = status;
  const mostly = (figure: string, cause: string): string =>
    /^0%?$/.test(figure) ? figure : `${figure}, from ${cause}`;
  return table([
    ['gate', gate],
    ['pressure', mostly(formatPercent(pressure.value), SIGNAL_NAMES[pressure.cause])],
    ['scaling pressure', mostly(formatCount(scalingPressure), PART_NAMES[scaling.dominant])],
    ['backlog', `${formatBytes(log.backlogBytes)} of ${formatBytes(log.roomBytes)}`],
    ['memory', `${formatBytes(memory.usedBytes)} of ${formatBytes(memory.limitBytes)}`],
    ...(status.bucket ? bucketRows(status.bucket) : []),
  ]);
}

/** A counter, and its rate where there is an earlier sample. */
function counted(sample: Sample, counter: Parameters<typeof rateOf>[1]): string {
  const rate = rateOf(sample, counter);
  return formatCount(counter(sample.status) ?? 0) + (rate === undefined ? '' : ` (${formatRate(rate)})`);
}

function sourceRows(sample: Sample): string[][] {
  return sample.status.sources.map((source) => [
    source.name,
    source.kind,
    source.ack,
    counted(sample, ({ sources }) => sources.find(({ name }) => name === source.name)?.acceptedRecords),
    formatCount(source.refusedRequests),
    source.lagRecords === undefined ? '-' : formatCount(source.lagRecords),
    source.error ?? source.warning ?? '-',
  ]);
}

function stepRows(sample: Sample): string[][] {
  return sample.status.steps.map(({ kind, dropped, deadLetters }, index) => [
    `${index}`,
    kind,
    counted(sample, ({ steps }) => steps[index]?.records),
    formatCount(dropped),
    formatCount(deadLetters),
  ]);
}

function sinkRows(sample: Sample, nowMs: number): string[][] {
  return sample.status.sinks.map(({ lastError, ...sink }) => [
    sink.name,
    sink.kind,
    sink.state,
    counted(sample, ({ sinks }) => sinks.find(({ name }) => name === sink.name)?.deliveredRecords),
    sink.lagRecords > 0 ? `${formatCount(sink.lagRecords)} (${formatBytes(sink.lagBytes)})` : '0',
    formatCount(sink.waitingRecords ?? 0),
    sink.oldestOwedSeconds ? formatSeconds(sink.oldestOwedSeconds) : '-',
    formatCount(sink.deadLetters),
    lastError ? `${formatAge(lastError.at, nowMs)} ago: ${lastError.message}` : '-',
  ]);
}

export function report(sample: Sample, nowMs: number): string {
  const { pipeline, replica, phase, startedAt, version } = sample.status;
  const section = (heads: string, rows: string[][], figures: number[]): string[] =>
    rows.length > 0 ? [table([heads.split('|'), ...rows], figures)] : [];
  return [
    printable(
      `${pipeline}, replica ${replica}: ${phase}, up ${formatAge(startedAt, nowMs)}, Weir ${version}`,
    ),
    findings(sample.status).map(findingText).join('\n'),
    overview(sample),
    ...section('SOURCE|KIND|ACK|ACCEPTED|REFUSED|LAG|ERROR', sourceRows(sample), [3, 4, 5]),
    ...section('STEP|KIND|RECORDS|DROPPED|DEAD', stepRows(sample), [2, 3, 4]),
    ...section(
      'SINK|KIND|STATE|DELIVERED|LAG|WAITING|OLDEST|DEAD|LAST ERROR',
      sinkRows(sample, nowMs),
      [3, 4, 5, 6, 7],
    ),
  ].join('\n\n');
}
