import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { runCommand } from '../support/command.ts';
import { logsExport } from '../support/otlp.ts';
import { type Scope, scratchDirectory } from '../support/weir.ts';

function files(scope: Scope, steps: object[], source: object = { topic: 'logs', tcp: { port: 9000 } }) {
  const directory = scratchDirectory(scope);
  const write = (name: string, text: string) => (
    writeFileSync(join(directory, name), text), join(directory, name)
  );
  const spec = {
    sources: [{ name: 'in', ...source }],
    steps,
    sinks: [{ name: 'out', topics: ['logs.*'], stdout: {} }],
  };
  const head = { apiVersion: 'weir.dev/v1alpha1', kind: 'StreamPipeline', metadata: { name: 'test' } };
  return { write, pipeline: write('pipeline.yaml', JSON.stringify({ ...head, spec })) };
}

const STEPS = [
  { drop: 'value.level == "debug"' },
  { map: 'value.remove("password")' },
  { route: '"logs." + value.level' },
];
const SAMPLES = '{"level":"debug"}\n{"level":"info","password":"x","id":9007199254740993}\n{"id":3}\n';

test('it shows what each step does to each sample, and who would get the result', async (t) => {
  const { code, stdout } = await runCommand(t, ['test', files(t, STEPS).pipeline], SAMPLES);
  assert.equal(code, 0);
  assert.deepEqual(stdout.replace(/ +/g, ' ').split('\n'), [
    'line 1: {"level":"debug"}',
    ' steps[0].drop dropped',
    'line 2: {"level":"info","password":"x","id":9007199254740993}',
    ' steps[0].drop passed',
    ' steps[1].map {"level":"info","id":9007199254740993}',
    ' steps[2].route moved to logs.info',
    ' stored in logs.info, for out: {"level":"info","id":9007199254740993}',
    'line 3: {"id":3}',
    ' steps[0].drop dead letter: steps[0].drop failed: No such key: level',
    ' stored as a dead letter, for no sink: steps[0].drop failed: No such key: level',
    '',
  ]);
});

test('its own results pass as expected, however they are laid out, and any difference exits 1', async (t) => {
  const { pipeline, write } = files(t, STEPS);
  const samples = write('samples.ndjson', SAMPLES);
  const [kept, dead] = (await runCommand(t, ['test', pipeline, samples, '--json'])).stdout.split('\n');
  const expect = (text: string) =>
    runCommand(t, ['test', pipeline, samples, '--expect', write('expected.json', text)]);
  const reordered = '{ "value": {"id": 9007199254740993,\r\n "level": "info"}, "topic": "logs.info" }';
  assert.deepEqual(await expect(`\ufeff[${reordered},\r\n${dead}]`), {
    code: 0,
    stdout: '2 results, as expected.\n',
    stderr: '',
  });

  const changed = await expect(`${kept.replace('993', '992')}\n${dead}`);
  assert.equal(changed.code, 1);
  assert.match(
    changed.stderr,
    /^unexpected, from line 2: .*993.*\nmissing, .*expected.json:1: .*992.*\n2 differences/,
  );
  const swapped = await expect(`${dead}\n${kept}\n`);
  assert.deepEqual([swapped.code, /2 differences/.test(swapped.stderr)], [1, true]);
});

test('text takes a key, headers and a time from flags, and cannot command the terminal', async (t) => {
  const map = '[parseLogfmt(value).a, key, headers["X-Tenant"], string(receivedAt), topic].join(" ")';
  const flags = ['--key', 'k', '--header', 'x-tenant: acme', '--received-at', '2030-01-01T00:00:00Z'];
  const { stdout } = await runCommand(t, ['test', files(t, [{ map }]).pipeline, ...flags], 'a="\u009b2J"\n');
  assert.match(stdout, /in logs, for no sink: "\\x9b2J k acme 2030-01-01T00:00:00.000Z logs"\n$/);
});

test('an OTLP export finds its topic, and other samples need one when it matters', async (t) => {
  const { pipeline } = files(t, [{ topics: ['otlp.logs'], perItem: true, drop: 'value.body != "b"' }], {
    http: {},
  });
  const { stdout } = await runCommand(
    t,
    ['test', pipeline],
    JSON.stringify(logsExport(['a', 'b', 'c']), null, 2),
  );
  assert.match(stdout, /dropped \(2 items\)\n +stored +in otlp.logs.*"stringValue":"b"/);
  const { code, stderr } = await runCommand(t, ['test', pipeline], '{}\n');
  assert.deepEqual([code, /name the samples' topic with --topic/.test(stderr)], [1, true]);
});

test('a bad pipeline, a bad sample and no samples each fail with the cause', async (t) => {
  for (const [steps, input, cause] of [
    [[{ drop: 'valu' }], '{}\n', /spec.steps\[0\].drop: Unknown variable/],
    [STEPS, '{"a":1}\n{"a":\n', /standard input: line 2.*invalid JSON/],
    [STEPS, '', /no sample records/],
  ] as const) {
    const { code, stderr } = await runCommand(t, ['test', files(t, [...steps]).pipeline], input);
    assert.equal(code, 1);
    assert.match(stderr, cause);
  }
});
