import { formatBytes } from '../../crds/units.ts';
import { countOf, formatCount } from '../../sidecar/admin/page/figures.ts';
import { print, printable, table } from '../terminal.ts';
import type { BucketOptions } from './bucket.ts';
import { type OpenedLog, openLogAt } from './open.ts';
import { damageOf, isOwed, retryQueueOf, runsOf, savedCursors } from './stopped.ts';

/** Past this many topics, or streams, the rest are summed under one name. */
const NAMES_MAX = 1000;
const OTHER_NAMES = '(others)';

interface Contents {
  name: string;
  records: number;
  bytes: number;
  /** Times of receipt, in milliseconds since 1970. */
  firstAtMs: number;
  lastAtMs: number;
}

interface Summary {
  intact: boolean;
  id: string;
  bucket: OpenedLog['bucket'];
  segments: number;
  storedBytes: number;
  startPosition: number;
  endPosition: number;
  torn: boolean;
  damage: ReturnType<typeof damageOf>;
  /** Files whose own checksum fails. No record is lost with them. */
  damagedFiles: string[];
  topics: Contents[];
  streams: Contents[];
  sinks: { name: string; removed: boolean; position: number; undeliveredRecords: number }[];
}

async function summarize(opened: OpenedLog): Promise<Summary> {
  const { log, dataDirectory, bucket } = opened;
  const cursors = savedCursors(log, dataDirectory);
  const owed = (cursors ?? []).map((cursor) => ({ cursor, records: retryQueueOf(opened, cursor).records }));
  const [topics, streams] = [new Map<string, Contents>(), new Map<string, Contents>()];
  for await (const run of runsOf(opened)) {
    const known = run.label.space === 'stream' ? streams : topics;
    const name = known.has(run.label.name) || known.size < NAMES_MAX ? run.label.name : OTHER_NAMES;
    const contents = known.get(name) ?? {
      name,
      records: 0,
      bytes: 0,
      firstAtMs: run.receivedAtMs,
      lastAtMs: 0,
    };
    known.set(name, contents);
    contents.records += run.runRecordCount;
    contents.lastAtMs = Math.max(contents.lastAtMs, run.receivedAtMs);
    while (run.nextRecord()) contents.bytes += run.valueEnd - run.valueStart;
    for (const each of owed) if (isOwed(each.cursor, run)) each.records += run.runRecordCount;
  }
  const byName = (known: Map<string, Contents>): Contents[] =>
    [...known.values()].sort((one, other) => (one.name < other.name ? -1 : 1));
  const damagedFiles = [
    ...log.segments.filter(({ identity }) => !identity).map(({ path }) => `the header of ${path}`),
    ...(cursors ? [] : ["the sinks' places, so every retained record will be delivered again"]),
  ];
  return {
    intact: log.damage.size === 0 && damagedFiles.length === 0,
    id: log.id,
    bucket,
    segments: log.segments.length,
    storedBytes: bucket
      ? log.endPosition - log.startPosition
      : log.segments.reduce((sum, { fileBytes }) => sum + fileBytes, 0),
    startPosition: log.startPosition,
    endPosition: log.endPosition,
    torn: log.torn,
    damage: damageOf(log),
    damagedFiles,
    topics: byName(topics),
    streams: byName(streams),
    sinks: owed.map(({ cursor: { selection, removed, position }, records }) => ({
      name: selection.name,
      removed,
      position,
      undeliveredRecords: records,
    })),
  };
}

function contentsTable(kind: string, all: Contents[]): string[] {
  const time = (ms: number): string => `${new Date(ms).toISOString().slice(0, 19)}Z`;
  const rows = all.map(({ name, records, bytes, firstAtMs, lastAtMs }) => [
    name,
    formatCount(records),
    formatBytes(bytes),
    time(firstAtMs),
    time(lastAtMs),
  ]);
  return rows.length > 0 ? [table([[kind, 'RECORDS', 'BYTES', 'FIRST', 'LAST'], ...rows], [1, 2])] : [];
}

function textOf(summary: Summary): string {
  const { id, segments, storedBytes, startPosition, endPosition, damage, damagedFiles, sinks } = summary;
  const { bucket } = summary;
  const ownership = bucket?.owner === undefined ? 'released' : `claimed by replica ${bucket.owner}`;
  const verdict = [
    `Log ${id}: ${bucket ? '' : `${countOf(segments, 'segment')}, `}${formatBytes(storedBytes)}, positions ${startPosition} to ${endPosition}.`,
    ...(bucket
      ? [
          `It is log ${bucket.replica} of ${bucket.pipeline}, ${ownership}. Logs in ${bucket.url}: ${bucket.logs.join(', ')}.`,
        ]
      : []),
    ...(summary.intact ? ['Every checksum holds.'] : []),
    ...damage.map(
      ({ position, bytes, file }) =>
        `DAMAGED: ${formatBytes(bytes)} at position ${position}, in ${file ?? 'the bucket'}`,
    ),
    ...damagedFiles.map((what) => `DAMAGED: ${what}`),
    ...(summary.torn
      ? ['A write that was cut short lies past the end. It was never acknowledged as durable.']
      : []),
  ];
  const sinkRows = sinks.map(({ name, removed, undeliveredRecords }) => [
    removed ? `${name} (removed)` : name,
    formatCount(undeliveredRecords),
  ]);
  return [
    verdict.map(printable).join('\n'),
    ...contentsTable('TOPIC', summary.topics),
    ...contentsTable('STREAM', summary.streams),
    ...(sinks.length > 0 ? [table([['SINK', 'UNDELIVERED'], ...sinkRows], [1])] : []),
  ].join('\n\n');
}

export async function inspect(place: string, options: BucketOptions & { json?: boolean }): Promise<void> {
  const opened = await openLogAt(place, options);
  try {
    const summary = await summarize(opened);
    if (!summary.intact) process.exitCode = 1;
    await print(`${options.json ? JSON.stringify(summary) : textOf(summary)}\n`);
  } finally {
    opened.close();
  }
}
