// Weir and a real OpenTelemetry Collector, each sending to the other:
//
//   test ─▶ Collector ─(three exporters)─▶ Weir ─(three sinks)─▶ Collector ─(JSON)─▶ receiver
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { SIGNALS } from '../../sidecar/codec/otlp/signal.ts';
import { install as installCollector } from '../servers/otelcol.ts';
import { randomExport } from '../sidecar/codec/otlp/generate.ts';
import { startProgram } from '../support/command.ts';
import { sinkTo } from '../support/connectors.ts';
import { toProtobuf } from '../support/otlp.ts';
import { seeded } from '../support/random.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/wait.ts';
import { freePort, scratchDirectory, startWeir } from '../support/weir.ts';

const COLLECTOR = await installCollector();
const SEEDS = 8;

/** The same for two spellings of one export: no defaults, no empty messages, keys in order. */
function canonical(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(canonical);
  if (typeof value !== 'object' || value === null) return value;
  const entries = Object.entries(value).map(([name, inner]) => [name, canonical(inner)] as const);
  const kept = entries.filter(
    ([, inner]) => !['0', '"0"', '""', 'false', '{}', '[]'].includes(JSON.stringify(inner)),
  );
  return Object.fromEntries(kept.sort(([one], [other]) => one.localeCompare(other)));
}
const spelling = (exported: unknown) => JSON.stringify(canonical(exported));

test('every field of every signal survives the round trip, by each protocol and encoding', async (t) => {
  const [entry, backHttp, backGrpc, weirHttp, weirGrpc] = [
    await freePort(),
    await freePort(),
    await freePort(),
    await freePort(),
    await freePort(),
  ];
  const [end, text] = [await startReceiver(t), await startReceiver(t)];
  const local = (port: number) => `127.0.0.1:${port}`;
  const weir = await startWeir(t, {
    sources: [
      { name: 'web', http: { port: weirHttp } },
      { name: 'rpc', grpc: { port: weirGrpc } },
    ],
    sinks: [
      { name: 'as-it-came', otlp: { endpoint: `http://${local(backHttp)}` } },
      {
        name: 'json',
        otlp: { endpoint: `http://${local(backHttp)}`, encoding: 'json', compression: 'gzip' },
      },
      { name: 'grpc', otlp: { endpoint: local(backGrpc), protocol: 'grpc', compression: 'gzip' } },
      sinkTo(text),
    ],
  });

  const toWeir = {
    'otlp_grpc/weir': { endpoint: local(weirGrpc), tls: { insecure: true } },
    'otlp_http/proto': { endpoint: `http://${local(weirHttp)}` },
    'otlp_http/json': { endpoint: `http://${local(weirHttp)}`, encoding: 'json' },
  };
  const pipelines = ['logs', 'traces', 'metrics'].flatMap((name) => [
    [`${name}/out`, { receivers: ['otlp/entry'], exporters: Object.keys(toWeir) }],
    [`${name}/back`, { receivers: ['otlp/back'], exporters: ['otlp_http/end'] }],
  ]);
  const config = join(scratchDirectory(t), 'collector.yaml');
  writeFileSync(
    config,
    JSON.stringify({
      receivers: {
        'otlp/entry': { protocols: { http: { endpoint: local(entry) } } },
        'otlp/back': {
          protocols: { http: { endpoint: local(backHttp) }, grpc: { endpoint: local(backGrpc) } },
        },
      },
      exporters: {
        ...toWeir,
        'otlp_http/end': { endpoint: `http://${local(end.port)}`, encoding: 'json', compression: 'none' },
      },
      service: { telemetry: { metrics: { level: 'none' } }, pipelines: Object.fromEntries(pipelines) },
    }),
  );
  const collector = startProgram(t, COLLECTOR, ['--config', config]);
  await until(
    'the Collector is ready',
    () => collector.stderr.includes('Everything is ready') || collector.child.exitCode !== null,
  );
  assert.equal(collector.child.exitCode, null, collector.stderr);

  const expected: string[] = [];
  for (let seed = 0; seed < 3 * SEEDS; seed++) {
    const signal = SIGNALS[seed % 3];
    const exported = randomExport(seeded(seed), signal);
    const reply = await fetch(`http://${local(entry)}${signal.httpPath}`, {
      method: 'POST',
      headers: { 'content-type': 'application/x-protobuf' },
      body: toProtobuf(signal, exported),
    });
    assert.equal(reply.status, 200, await reply.text());
    expected.push(...resourcesOf(exported));
  }
  // Weir and the Collector may both merge exports, so they are compared resource by resource.
  const times = (count: number) => Array<string[]>(count).fill(expected).flat().sort();
  const got = (bodies: string[]) => bodies.flatMap((body) => resourcesOf(JSON.parse(body))).sort();
  await until(
    'all has come back',
    () => got(end.records).length >= 9 * expected.length && got(text.records).length >= 3 * expected.length,
  ).catch(async (error) => {
    assert.fail(`${error.message}\n${JSON.stringify((await weir.status()).sinks)}\n${collector.stderr}`);
  });
  assert.deepEqual(got(text.records), times(3));
  assert.deepEqual(got(end.records), times(9));
});

function resourcesOf(exported: object) {
  return Object.values(exported).flat().map(spelling);
}
