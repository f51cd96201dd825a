import assert from 'node:assert/strict';
import { globSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { runCommand } from '../support/command.ts';

const EXAMPLES = join(import.meta.dirname, '../../examples');

test('every example passes weir check', async (t) => {
  const files = globSync('**/*.{yaml,yml}', { cwd: EXAMPLES }).map((file) => join(EXAMPLES, file));
  assert.ok(files.length >= 2);
  const stdout = files.map((file) => `${file}: ok\n`).join('');
  const checked = await runCommand(t, ['check', ...files]);
  // These two are for a laptop, and show tails.
  const stderr = checked.stderr.replace(/^.*(hello|live-page.pipeline)\.yaml.*\/v1\/tail.*\n/gm, '');
  assert.deepEqual({ ...checked, stderr }, { code: 0, stdout, stderr: '' });
});
