// The generator finds metrics by calling their modules. These tests find any that it does not call.
import assert from 'node:assert/strict';
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { metricsPage } from '../../scripts/generate/metrics.ts';
import { freePort, startWeir } from '../support/weir.ts';

const ROOT = join(import.meta.dirname, '../..');
const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');
const page = metricsPage();
const isListed = (name: string) => page.includes(`| \`${name}\` |`);

test('the generator reads every module that defines a metric', () => {
  const definesMetric =
    /^import \{[^}]*(?<!type )\b(Counter|Gauge|Histogram|Summary|collectDefaultMetrics|registerMetric)\b[^}]*\} from '(prom-client|.*\/metrics\.ts)'/m;
  const defining = globSync('{cli,operator,sidecar}/**/*.ts', { cwd: ROOT }).filter(
    // That one only holds `registerMetric`.
    (path) => path !== 'sidecar/base/metrics.ts' && definesMetric.test(read(path)),
  );
  assert.ok(defining.includes('sidecar/app/metrics.ts'));
  const generator = read('scripts/generate/metrics.ts');
  assert.deepEqual(
    defining.filter((path) => !generator.includes(`'../../${path}'`)),
    [],
  );
});

test('the page lists every metric of a running replica', async (t) => {
  const weir = await startWeir(t, {
    sources: [{ name: 'web', http: { port: await freePort() } }],
    steps: [{ dedupe: 'value.id' }],
    sinks: [{ name: 'out', stdout: {} }],
  });
  const names = Array.from((await weir.metrics()).matchAll(/^# TYPE (\S+)/gm), (match) => match[1]);
  assert.ok(names.includes('weir_dedupe_ids'));
  assert.deepEqual(
    names.filter((name) => !isListed(name)),
    [],
  );
});

test('the docs, the alerts and the dashboard name only metrics that exist', () => {
  const files = globSync(['*.md', 'docs/**/*.md', 'charts/weir/files/{alerts.yaml,dashboard.json}'], {
    cwd: ROOT,
  });
  const unknown = files.flatMap((path) =>
    (read(path).match(/\bweir_[a-z_]*[a-z]\b/g) ?? [])
      // A table in PostgreSQL, and a histogram's series.
      .filter((name) => name !== 'weir_cursors' && !isListed(name.replace(/_(bucket|sum|count)$/, '')))
      .map((name) => `${path}: ${name}`),
  );
  assert.deepEqual(unknown, []);
});
