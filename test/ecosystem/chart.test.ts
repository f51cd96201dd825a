// The chart, its alerts and its dashboard, checked with the real helm and promtool, which must be on PATH.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Registry } from 'prom-client';
import { registerBucketMetrics } from '../../sidecar/app/bucket-metrics.ts';
import { parse, parseAllDocuments } from 'yaml';
import { operatorMetrics } from '../../operator/metrics.ts';
import { freePort, scratchDirectory, startWeir } from '../support/weir.ts';

const ROOT = join(import.meta.dirname, '../..');
const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');
const run = (command: string, args: string[], input = '') =>
  execFileSync(command, args, { cwd: ROOT, input, encoding: 'utf8', stdio: 'pipe' });

const ALERTS = 'charts/weir/files/alerts.yaml';
const alerts: { alert: string; expr: string; annotations: { runbook: string } }[] = parse(read(ALERTS))
  .groups[0].rules;
const dashboard = JSON.parse(read('charts/weir/files/dashboard.json'));
const queries: string[] = dashboard.panels.flatMap((panel: { targets: { expr: string }[] }) =>
  panel.targets.map(({ expr }) => expr),
);

function render(values: string) {
  const yaml = run('helm', [
    'template',
    'weir',
    'charts/weir',
    '--namespace=ops',
    '--kube-version=1.30.0',
    '--set',
    values,
  ]);
  return parseAllDocuments(yaml).map((document) => document.toJS());
}

test('the chart lints, and its schema refuses a misspelt value', () => {
  run('helm', ['lint', '--strict', 'charts/weir']);
  assert.throws(() => render('image.repositry=x'), /repositry/);
  assert.equal(parse(read('charts/weir/Chart.yaml')).appVersion, JSON.parse(read('package.json')).version);
});

test('a tag that a values file gives as a number keeps its digits', () => {
  const args = ['template', 'weir', 'charts/weir', '--kube-version=1.30.0', '--values=-'];
  assert.match(run('helm', args, 'image: { tag: 20261221 }'), /image: "weir:20261221"/);
  assert.match(run('helm', args, 'image: { tag: v1.2 }'), /image: "weir:v1.2"/);
});

test('each optional part renders, with the alerts and the dashboard as they are', () => {
  const objects = render(
    'podMonitor.enabled=true,alerts.enabled=true,dashboard.enabled=true,networkPolicy.enabled=true,networkPolicy.pipelineNamespaces={shop},image.pullSecrets={pull}',
  );
  const all = (kind: string) => objects.filter((object) => object.kind === kind);
  assert.deepEqual(all('PrometheusRule')[0].spec.groups[0].rules, alerts);
  assert.deepEqual(JSON.parse(all('ConfigMap')[0].data['weir.json']), dashboard);
  assert.equal(all('PodMonitor').length, 2);
  assert.deepEqual(
    all('NetworkPolicy').map(({ metadata }) => metadata.namespace),
    ['ops', 'ops', 'shop'],
  );
  assert.deepEqual(all('Deployment')[0].spec.template.spec.imagePullSecrets, [{ name: 'pull' }]);
});

test("the NetworkPolicy opens a pipeline's admin port to the operator, the activator, monitoring and Weir's pods alone", () => {
  const { spec } = render('networkPolicy.enabled=true,networkPolicy.pipelineNamespaces={shop}').find(
    ({ kind, metadata }) => kind === 'NetworkPolicy' && metadata.namespace === 'shop',
  );
  const rules: { ports: { protocol?: string; port?: number; endPort?: number }[]; from?: object[] }[] =
    spec.ingress;
  const peersOf = (target: number) =>
    rules
      .filter(({ ports }) =>
        ports.some(
          ({ protocol = 'TCP', port = 0, endPort = port || 65_535 }) =>
            protocol === 'TCP' && port <= target && target <= endPort,
        ),
      )
      .flatMap(({ from }) => from ?? [{ everyone: true }]);
  const namespace = (name: string) => ({ matchLabels: { 'kubernetes.io/metadata.name': name } });
  const deployments = render('replicas=2').filter(({ kind }) => kind === 'Deployment');
  const selectorOf = (component: string) =>
    deployments.find(({ metadata }) => metadata.name === `weir-${component}`).spec.selector;
  assert.deepEqual(peersOf(4437), [{ everyone: true }]);
  assert.deepEqual(peersOf(9464), [
    { namespaceSelector: namespace('ops'), podSelector: selectorOf('operator') },
    { namespaceSelector: namespace('ops'), podSelector: selectorOf('activator') },
    { namespaceSelector: namespace('monitoring') },
    { podSelector: spec.podSelector },
  ]);
});

test('the operator may read no Secret but its own key, and with watchNamespace has no cluster-wide right', () => {
  const rules = render('replicas=2').flatMap((object) => object.rules ?? []);
  const reads = rules.filter(
    ({ resources, verbs }) => resources.includes('secrets') && verbs.join() !== 'create',
  );
  assert.deepEqual(
    reads.map(({ resourceNames, verbs }) => [resourceNames, verbs]),
    [[['weir-operator-key'], ['get']]],
  );
  assert.ok(!render('watchNamespace=shop').some(({ kind }) => kind.startsWith('ClusterRole')));
});

test("promtool passes the rules and the dashboard's queries, and each alert has a runbook", (t) => {
  const file = join(scratchDirectory(t), 'queries.json');
  const rules = queries.map((query, index) => ({
    record: `query${index}`,
    expr: query.replaceAll('$__rate_interval', '1m'),
  }));
  writeFileSync(file, JSON.stringify({ groups: [{ name: 'dashboard', rules }] }));
  run('promtool', ['check', 'rules', ALERTS, file]);
  for (const { alert, annotations } of alerts) {
    assert.equal(annotations.runbook, `docs/operations/monitoring.md#${alert.toLowerCase()}`);
    assert.ok(read('docs/operations/monitoring.md').includes(`\n### ${alert}\n`), `${alert} has no runbook`);
  }
});

test('every alert fires on its fault, and none on a sound pipeline', (t) => {
  const series: [name: string, sound: number, faulty: number][] = [
    ['weir_sink_up', 1, 0],
    ['weir_sink_oldest_owed_seconds', 3600, 3601],
    ['weir_source_up', 1, 0],
    ['weir_bucket_up', 1, 0],
    ['weir_bucket_lag_seconds', 0, 60],
    ['weir_bucket_log_backlog_records', 0, 5],
    ['weir_log_backlog_bytes', 10, 70],
    ['weir_log_room_bytes', 100, 100],
    ['weir_gate_held', 0, 1],
    ['weir_log_writable', 1, 0],
    ['weir_log_damaged_bytes_total', 0, 64],
    ['weir_dead_letters_held', 0, 3],
    ['weir_config_error', 0, 1],
    ['weir_pipeline_condition{condition="Ready"}', 1, 0],
    ['weir_pipeline_condition{condition="Draining"}', 0, 1],
    ['weir_pipeline_condition{reason="SinkLimited"}', 0, 1],
    ['weir_operator_leader', 1, 0],
  ];
  const scenario = (column: 1 | 2, firing: number) => ({
    interval: '1m',
    input_series: series.map((row) => ({ series: row[0], values: `${row[column]}+0x45` })),
    promql_expr_test: [
      {
        expr: 'count(ALERTS{alertstate="firing"}) or vector(0)',
        eval_time: '40m',
        exp_samples: [{ labels: '{}', value: firing }],
      },
    ],
  });
  const file = join(scratchDirectory(t), 'tests.json');
  writeFileSync(
    file,
    JSON.stringify({ rule_files: [join(ROOT, ALERTS)], tests: [scenario(1, 0), scenario(2, alerts.length)] }),
  );
  run('promtool', ['test', 'rules', file]);
});

test('promtool passes the metrics, and every one that an alert or the dashboard names exists', async (t) => {
  const sources = [{ name: 'web', http: { port: await freePort() } }];
  const weir = await startWeir(t, { sources, sinks: [{ name: 'out', stdout: {} }], detailedMetrics: true });
  const operator = operatorMetrics({ isLeader: () => true, queueDepth: () => 0, pipelines: () => [] });
  const ofBucket = new Registry();
  const counts = {
    replicatedPosition: 0,
    lagBytes: 0,
    lagSeconds: 0,
    storedBytes: 0,
    sizeBytes: 0,
    failedRequests: 0,
  };
  registerBucketMetrics(ofBucket, () => ({
    ...counts,
    url: '',
    requests: { put: 0, get: 0, list: 0, delete: 0 },
    logs: [],
  }));
  const exposed = [await weir.metrics(), await operator.registry.metrics(), await ofBucket.metrics()];
  for (const text of exposed) run('promtool', ['check', 'metrics'], text);
  const named =
    JSON.stringify([alerts.map(({ expr }) => expr), dashboard]).match(/weir_\w+/g) ?? assert.fail();
  assert.deepEqual(
    named.filter((name) => !exposed.join('\n').includes(`# TYPE ${name} `)),
    [],
  );
});
