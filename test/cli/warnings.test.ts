import assert from 'node:assert/strict';
import { test } from 'node:test';
import { covers, overlap } from '../../cli/warnings/globs.ts';
import { topicWarnings } from '../../cli/warnings/topics.ts';
import { formatPath } from '../../crds/checks.ts';
import { pipelineSpec } from '../../crds/pipeline.ts';
import { matchesGlob } from '../../sidecar/base/glob.ts';
import { runCommand } from '../support/command.ts';
import { seeded } from '../support/random.ts';
import { until } from '../support/wait.ts';
import { freePort, startWeir } from '../support/weir.ts';

const web = { name: 'web', http: {} };
const lines = { name: 'lines', tcp: { port: 9000 } };
const bus = { name: 'bus', kafka: { brokers: ['kafka:9092'], topics: ['orders'] } };
const out = (...topics: string[]) => ({ name: 'out', stdout: {}, ...(topics.length > 0 && { topics }) });

async function warnings(sources: object[], steps: object[], sinks: object[]) {
  const found = await topicWarnings(pipelineSpec.parse({ sources, steps, sinks }));
  return found.map(({ path, message }) => `${formatPath(path)}: ${message}`).join('\n');
}

test('a route to a topic that no sink selects is warned of', async () => {
  const route = { route: 'value.bad ? "erors" : topic' };
  assert.match(
    await warnings([web], [route], [out('errors')]),
    /^steps\[0\].route: no sink selects "erors".*$/,
  );
  const prefixed = { route: '"order." + value.tenant' };
  assert.match(await warnings([web], [prefixed], [out('orders.*')]), /no sink selects "order.\*"/);
});

test('a sink that nothing can reach is warned of', async () => {
  assert.equal(
    await warnings([lines, bus], [], [out('lines', 'order')]),
    'sinks[0].topics[1]: nothing can arrive as "order": the only topics here are lines and orders',
  );
  const otlp = { name: 'store', otlp: { endpoint: 'http://store:4318' } };
  assert.match(await warnings([lines], [], [otlp]), /^sinks\[0\]: .* unless it sets wrapAsLogs$/);
  assert.match(await warnings([lines], [], [{ ...out(), streams: ['*'] }]), /no source .* serves streams/);
});

test('a step that cannot be reached is warned of', async () => {
  const late = { topics: ['raw'], drop: 'value.debug' };
  assert.equal(
    await warnings([web], [{ topics: ['raw*'], route: '"clean"' }, late], [out()]),
    'steps[1]: no record can reach this step: steps[0] has already taken every such record',
  );
  assert.match(await warnings([lines], [late], [out()]), /the only topics here are lines$/);
  assert.match(await warnings([web], [{ drop: 'true' }, { map: 'value' }], []), /^steps\[1\]: no record/);
  assert.match(await warnings([web], [{ ...late, topics: ['_dead'] }], []), /never see dead letters/);
});

test('what may well work gets no warning', async () => {
  const twice = [{ route: '"staged"' }, { topics: ['staged'], route: '"done"' }];
  assert.equal(await warnings([lines], twice, [out('done', '_dead')]), '');
  assert.equal(await warnings([lines], [{ route: 'value.kind' }], [out('anything')]), '');
  assert.equal(await warnings([lines], [{ route: 'value.a ? "a" : topic' }], [out('a', 'lines')]), '');
  assert.equal(await warnings([web], [{ route: '"x." + key + ".eu"' }], [out('*.eu', 'x.a*')]), '');
  assert.equal(await warnings([web], [{ route: '"tailed"' }], []), '');
});

test('globs overlap exactly when a name matches both, and cover only what they match', () => {
  const random = seeded(1);
  const names = [''];
  for (let index = 0; names[index].length < 8; index++) names.push(`${names[index]}a`, `${names[index]}b`);
  const glob = () =>
    Array.from({ length: 1 + random.below(4) }, () => random.pick(['a', 'b', '*', '?'])).join('');
  for (let round = 0; round < 1000; round++) {
    const [one, other] = [glob(), glob()];
    const others = names.filter((name) => matchesGlob(other, name));
    const shared = others.filter((name) => matchesGlob(one, name));
    assert.equal(overlap(one, other), shared.length > 0, `${one} and ${other}`);
    if (covers(one, other)) assert.deepEqual(shared, others, `${one} over ${other}`);
  }
});

test('weir check and weir run both show a warning with its line, and neither fails', async (t) => {
  const sources = [{ name: 'lines', tcp: { port: await freePort() } }];
  const weir = await startWeir(t, { sources, sinks: [out('line')] });
  await until('it is logged', () =>
    /pipeline.yaml:\d+:\d+: spec.sinks\[0\].topics\[0\]: nothing/.test(weir.stderr),
  );
  const { code, stderr } = await runCommand(t, ['check', weir.file]);
  assert.equal(code, 0);
  assert.match(
    stderr,
    /pipeline.yaml:\d+:\d+: spec.sinks\[0\].topics\[0\]: warning: nothing can arrive as "line"/,
  );
});
