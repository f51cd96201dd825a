// The OpenTelemetry JavaScript SDK, through examples/otlp-gateway.yaml, to a backend that is down at first.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gunzipSync } from 'node:zlib';
import { resourceFromAttributes } from '@opentelemetry/resources';
import { BatchLogRecordProcessor, LoggerProvider } from '@opentelemetry/sdk-logs';
import { MeterProvider, PeriodicExportingMetricReader } from '@opentelemetry/sdk-metrics';
import { BatchSpanProcessor, TracerProvider } from '@opentelemetry/sdk-trace';
import { SIGNALS, type Signal } from '../../../../sidecar/codec/otlp/signal.ts';
import { exampleSpec } from '../../../support/connectors.ts';
import { fromProtobuf, LOGS, METRICS, TRACES } from '../../../support/otlp.ts';
import { startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import { freePort, startWeir } from '../../../support/weir.ts';

/** As the exporters' packages are named: `http` is JSON. */
const FLAVOURS = ['proto', 'http', 'grpc'];

/** Sends one log record, one span and two metrics. */
async function emitTelemetry(flavour: string, port: number) {
  const resource = resourceFromAttributes({ 'service.name': `shop-${flavour}` });
  const exporter = async (name: string, className: string, { httpPath }: Signal) => {
    const Exporter = (await import(`@opentelemetry/exporter-${name}-otlp-${flavour}`))[className];
    const url = `http://127.0.0.1:${port}${flavour === 'grpc' ? '' : httpPath}`;
    return {
      exporter: new Exporter({
        url,
        compression: flavour === 'http' ? 'none' : 'gzip',
        timeoutMillis: 30_000,
      }),
    };
  };
  const logs = new LoggerProvider({
    resource,
    processors: [new BatchLogRecordProcessor(await exporter('logs', 'OTLPLogExporter', LOGS))],
  });
  const traces = new TracerProvider({
    resource,
    spanProcessors: [new BatchSpanProcessor(await exporter('trace', 'OTLPTraceExporter', TRACES))],
  });
  const metrics = new MeterProvider({
    resource,
    readers: [new PeriodicExportingMetricReader(await exporter('metrics', 'OTLPMetricExporter', METRICS))],
  });

  logs.getLogger('test').emit({ body: 'paid "9 €"\n', severityNumber: 9, attributes: { items: [1, 2] } });
  const span = traces.getTracer('test').startSpan('checkout').addEvent('paid');
  span.end();
  metrics.getMeter('test').createCounter('orders').add(3);
  metrics.getMeter('test').createHistogram('total').record(19.5);
  await Promise.all([logs, traces, metrics].map((provider) => provider.shutdown()));
  return span.spanContext();
}

test('every exporter of the SDK reaches the backend through the gateway example', async (t) => {
  const [httpPort, grpcPort] = [await freePort(), await freePort()];
  const backend = await startReceiver(t, { port: await freePort() });
  await backend.stop();
  const ports = {
    'port: 4318': `port: ${httpPort}`,
    'port: 4317': `port: ${grpcPort}`,
    ':14318': `:${backend.port}`,
  };
  await startWeir(t, exampleSpec('otlp-gateway.yaml', ports));

  const sent: { flavour: string; traceId: string; spanId: string }[] = [];
  for (const flavour of FLAVOURS)
    sent.push({ flavour, ...(await emitTelemetry(flavour, flavour === 'grpc' ? grpcPort : httpPort)) });
  await backend.start();
  const exportsOf = (signal: Signal) =>
    backend.requests
      .filter(({ path }) => path === signal.httpPath)
      .map(({ headers, body }) =>
        headers['content-type'] === 'application/json'
          ? JSON.parse(String(gunzipSync(body)))
          : fromProtobuf(signal, gunzipSync(body)),
      );
  await until('each signal has come from each exporter', () =>
    SIGNALS.every((signal) => exportsOf(signal).length === FLAVOURS.length),
  );

  for (const { flavour, traceId, spanId } of sent) {
    const from = (signal: Signal) =>
      exportsOf(signal).find((each) => JSON.stringify(each).includes(`"shop-${flavour}"`));
    const [log] = from(LOGS).resourceLogs[0].scopeLogs[0].logRecords;
    assert.deepEqual([log.body, log.severityNumber], [{ stringValue: 'paid "9 €"\n' }, 9]);
    const [span] = from(TRACES).resourceSpans[0].scopeSpans[0].spans;
    assert.deepEqual(
      [span.name, span.traceId, span.spanId, span.events[0].name],
      ['checkout', traceId, spanId, 'paid'],
    );
    const [orders, total] = from(METRICS).resourceMetrics[0].scopeMetrics[0].metrics;
    assert.deepEqual([orders.sum.dataPoints[0].asDouble, orders.sum.isMonotonic], [3, true]);
    assert.deepEqual(
      [total.histogram.dataPoints[0].sum, Number(total.histogram.dataPoints[0].count)],
      [19.5, 1],
    );
  }
});
