// The usual work on logs: drop the debug lines, remove a password, add a field.
import { LOGS, toProtobuf } from '../../test/support/otlp.ts';
import { deliver, type Load } from '../harness/deliver.ts';
import { LOAD_CORE, SERVER_CORE } from '../harness/process.ts';
import type { Contender, Row } from '../harness/row.ts';

const MEMORY_LIMIT_MIB = 256;
const DEBUG_EVERY = 10;
/** Only a record that the second step has changed holds it. */
const ADDED = 'prod';

/** About 300 bytes as JSON. */
const LINES = Array.from({ length: 100 }, (_, index) => ({
  time: `2026-01-01T00:00:00.${String(index).padStart(3, '0')}Z`,
  level: index % DEBUG_EVERY === 0 ? 'debug' : 'info',
  service: 'checkout',
  host: `web-${index % 7}`,
  method: 'POST',
  path: `/api/orders/${1_000_000 + index}`,
  status: 200,
  durationMs: 12.5 + index,
  userId: 4711 + index,
  password: 'hunter2',
  message: `order ${1_000_000 + index} was placed and paid for, and will leave the warehouse on the next day`,
}));

function anyValue(value: string | number): object {
  if (typeof value === 'string') return { stringValue: value };
  return Number.isInteger(value) ? { intValue: `${value}` } : { doubleValue: value };
}

const logRecords = LINES.map(({ time, message, ...fields }) => ({
  timeUnixNano: `${Date.parse(time)}000000`,
  body: anyValue(message),
  attributes: Object.entries(fields).map(([key, value]) => ({ key, value: anyValue(value) })),
}));

const requests = { connections: 64, recordsPerRequest: LINES.length };
const stepped = { mark: ADDED, keptShare: 1 - 1 / DEBUG_EVERY };
const AS_NDJSON = {
  ...requests,
  paths: ['/v1/ingest/logs'],
  contentType: 'application/x-ndjson',
  body: LINES.map((line) => `${JSON.stringify(line)}\n`).join(''),
};
const AS_OTLP = {
  ...requests,
  paths: [LOGS.httpPath],
  contentType: 'application/x-protobuf',
  body: toProtobuf(LOGS, { resourceLogs: [{ scopeLogs: [{ logRecords }] }] }),
};

const STEPS = [
  { drop: 'value.level == "debug"' },
  { map: `value.without(["password"]).merge({"env": "${ADDED}"})` },
];
const ITEM_STEPS = [
  { perItem: true, drop: 'value.attributes.level == "debug"' },
  { perItem: true, map: `value.remove("attributes.password").set("attributes.env", "${ADDED}")` },
];

/** With `threads`, it shares both cores with the load. */
function weir(name: string, load: Load, steps: object[], threads?: number): Contender {
  const args = ['--memory-limit', `${MEMORY_LIMIT_MIB}Mi`, ...(threads ? ['--threads', `${threads}`] : [])];
  const cores = threads ? `${SERVER_CORE},${LOAD_CORE}` : SERVER_CORE;
  const sinkOf = (url: string): object =>
    load.posts === AS_OTLP ? { otlp: { endpoint: url } } : { http: { url } };
  return {
    name,
    async measure(run) {
      const sample = await deliver(run, load, (url) =>
        run.startWeir(() => ({ steps, sinks: [{ name: 'out', ...sinkOf(url) }] }), { args, cores }),
      );
      if (sample.peakMiB > MEMORY_LIMIT_MIB) throw new Error(`Weir used ${sample.peakMiB} MiB`);
      return sample;
    },
  };
}

const withSteps = (name: string, threads?: number): Contender =>
  weir(name, { posts: AS_NDJSON, ...stepped }, STEPS, threads);

const collector: Contender = {
  name: 'OpenTelemetry Collector',
  needs: ['otelcol'],
  measure: (run) =>
    deliver(run, { posts: AS_OTLP, ...stepped }, (url) =>
      run.startPeer('otelcol', { OTEL_SINK: url, OTEL_STEPS: '1' }),
    ),
};

export const rows: Row[] = [
  {
    name: 'steps-cost',
    title: 'Log lines, 100 a request, through a drop and a map, delivered',
    unit: 'records/s',
    contenders: [withSteps('A drop and a map'), weir('No steps', { posts: AS_NDJSON }, [])],
    target: { ratioMin: 0.5 },
  },
  {
    name: 'steps-collector',
    title: 'Those steps, beside the Collector doing the same to the same lines as OTLP',
    unit: 'records/s',
    contenders: [withSteps('Weir'), collector],
    target: { ratioMin: 2.5 },
  },
  {
    name: 'steps-per-item',
    title: 'The same work as perItem steps, both on the very same OTLP exports',
    unit: 'records/s',
    contenders: [weir('Weir', { posts: AS_OTLP, ...stepped }, ITEM_STEPS), collector],
    target: { ratioMin: 1 },
  },
  {
    name: 'steps-threads',
    title: 'A second thread for the drop and the map, with both cores shared between Weir and the load',
    unit: 'records/s',
    contenders: [withSteps('--threads 2', 2), withSteps('--threads 1', 1)],
    target: { ratioMin: 1.6 },
  },
];
