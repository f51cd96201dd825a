import { LOGS, logsExport, toProtobuf } from '../../test/support/otlp.ts';
import { postUntilReceived } from '../harness/received.ts';
import type { Contender, Row } from '../harness/row.ts';
import { type Posts, record } from '../harness/wrk.ts';

const MEMORY_LIMIT_MIB = 256;
/** Each log's body holds it once, in protobuf and in JSON alike. */
const MARK = '2026-01-01T';

const POSTS: Posts = {
  paths: [LOGS.httpPath],
  contentType: 'application/x-protobuf',
  body: toProtobuf(LOGS, logsExport(Array.from({ length: 100 }, (_, index) => record(index)))),
  connections: 64,
  recordsPerRequest: 100,
};

function weir(sinkOf: (url: string) => object): Contender {
  return {
    name: 'Weir',
    async measure(run) {
      const args = ['--memory-limit', `${MEMORY_LIMIT_MIB}Mi`];
      const sample = await postUntilReceived(run, { posts: POSTS, mark: MARK }, (url) =>
        run.startWeir(() => ({ sinks: [{ name: 'out', ...sinkOf(url) }] }), { args }),
      );
      if (sample.peakMiB > MEMORY_LIMIT_MIB) throw new Error(`Weir used ${sample.peakMiB} MiB`);
      return sample;
    },
  };
}

const collector: Contender = {
  name: 'OpenTelemetry Collector',
  needs: ['otelcol'],
  measure: (run) =>
    postUntilReceived(run, { posts: POSTS, mark: MARK }, (url) =>
      run.startPeer('otelcol', { OTEL_SINK: url }),
    ),
};

export const rows: Row[] = [
  {
    name: 'otlp',
    title: 'Durable OTLP logs, 100 a request, delivered as OTLP/HTTP',
    unit: 'records/s',
    contenders: [weir((endpoint) => ({ otlp: { endpoint } })), collector],
    target: { ratioMin: 3 },
  },
  {
    name: 'otlp-json',
    title: 'The same, with Weir turning them into JSON for an http sink',
    unit: 'records/s',
    contenders: [weir((url) => ({ http: { url } })), collector],
    target: { ratioMin: 3 },
  },
];
