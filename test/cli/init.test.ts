import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Ajv } from 'ajv';
import { parse } from 'yaml';
import { JOBS } from '../../cli/commands/init.ts';
import { checkPipeline } from '../../cli/pipeline-file.ts';
import { runCommand } from '../support/command.ts';
import { scratchDirectory } from '../support/weir.ts';

for (const job of Object.keys(JOBS)) {
  test(`weir init ${job} writes a pipeline that fits the schema beside it, and says how to run it`, async (t) => {
    const directory = join(scratchDirectory(t), 'new');
    const file = join(directory, 'pipeline.yaml');
    const { code, stdout } = await runCommand(t, ['init', job, file]);
    assert.equal(code, 0);
    assert.ok(stdout.includes(`weir run ${file}\n`), stdout);

    const text = readFileSync(file, 'utf8');
    const checked = await checkPipeline(Buffer.from(text));
    assert.deepEqual(checked.problems ?? checked.warnings, []);
    const schema = /^# yaml-language-server: \$schema=(.*)/.exec(text)?.[1] ?? assert.fail(text);
    const fits = new Ajv({ strict: false, logger: false }).compile(
      JSON.parse(readFileSync(join(directory, schema), 'utf8')),
    );
    assert.ok(fits(parse(text)), JSON.stringify(fits.errors));
    assert.ok(!fits(parse(text.replace('sinks:', 'snks:'))));
  });
}

test('weir init replaces a file only with --force, and quotes its name for the shell', async (t) => {
  const directory = scratchDirectory(t);
  const file = join(directory, "ada's $& hooks.yaml");
  writeFileSync(file, 'mine');
  const refused = await runCommand(t, ['init', 'webhooks', file]);
  assert.equal(refused.code, 1);
  assert.match(refused.stderr, /exists already.*--force/);
  assert.equal(readFileSync(file, 'utf8'), 'mine');

  const { stdout } = await runCommand(t, ['init', 'webhooks', file, '--force']);
  assert.ok(stdout.includes(`weir run '${directory}/ada'\\''s $& hooks.yaml'\n`), stdout);
  assert.equal(parse(readFileSync(file, 'utf8')).metadata.name, 'webhooks');
});

test('weir init lists the jobs when it is given another, or none', async (t) => {
  for (const args of [['hooks'], []]) {
    const { code, stderr } = await runCommand(t, ['init', ...args]);
    assert.equal(code, 2);
    assert.match(stderr, /webhooks, logs, postgres, s3/);
  }
});
