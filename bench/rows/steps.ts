// The usual work on logs: drop the debug lines, remove a password, add a field.
import { LOGS, toProtobuf } from '../../test/support/otlp.ts';
import { postUntilReceived, type Load } from '../harness/received.ts';
import { weirDelivering } from '../harness/delivered.ts';
import { LOAD_CORE, SERVER_CORE } from '../harness/process.ts';
import type { Contender, Row } from '../harness/row.ts';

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

function beside(load: Load, steps: object[], sinkOf: (url: string) => object): Contender {
  const args = ['--memory-limit', '256Mi'];
  return {
    name: 'Weir',
    measure: (run) =>
      postUntilReceived(run, load, (url) =>
        run.startWeir(() => ({ steps, sinks: [{ name: 'out', ...sinkOf(url) }] }), { args }),
      ),
  };
}

const WITH_STEPS = { spec: () => ({ steps: STEPS }), keptShare: stepped.keptShare };

const onBothCores = (threads: number): Contender =>
  weirDelivering(`--threads ${threads}`, AS_NDJSON, {
    ...WITH_STEPS,
    args: ['--threads', `${threads}`, '--memory-limit', '256Mi'],
    cores: `${SERVER_CORE},${LOAD_CORE}`,
  });

const collector: Contender = {
  name: 'OpenTelemetry Collector',
  needs: ['otelcol'],
  measure: (run) =>
    postUntilReceived(run, { posts: AS_OTLP, ...stepped }, (url) =>
      run.startPeer('otelcol', { OTEL_SINK: url, OTEL_STEPS: '1' }),
    ),
};

export const rows: Row[] = [
  {
    name: 'steps-cost',
    title: 'Log lines, 100 a request, through a drop and a map, delivered',
    unit: 'records/s',
    contenders: [
      weirDelivering('A drop and a map', AS_NDJSON, WITH_STEPS),
      weirDelivering('No steps', AS_NDJSON),
    ],
    target: { ratioMin: 0.5 },
  },
  {
    name: 'steps-collector',
    title: 'Those steps, beside the Collector doing the same to the same lines as OTLP',
    unit: 'records/s',
    contenders: [beside({ posts: AS_NDJSON, ...stepped }, STEPS, (url) => ({ http: { url } })), collector],
    target: { ratioMin: 2.5 },
  },
  {
    name: 'steps-per-item',
    title: 'The same work as perItem steps, both on the very same OTLP exports',
    unit: 'records/s',
    contenders: [
      beside({ posts: AS_OTLP, ...stepped }, ITEM_STEPS, (endpoint) => ({ otlp: { endpoint } })),
      collector,
    ],
    target: { ratioMin: 1 },
  },
  {
    name: 'steps-threads',
    title: 'A second thread for the drop and the map, with both cores shared between Weir and the load',
    unit: 'records/s',
    contenders: [onBothCores(2), onBothCores(1)],
    target: { ratioMin: 1.6 },
  },
];
