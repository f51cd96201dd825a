// Follows "Adding a sink" in CONTRIBUTING.md, in a copy of the checkout.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { startProgram } from '../support/command.ts';
import { blocksOf, ROOT, read } from '../support/manual.ts';
import { scratchDirectory } from '../support/weir.ts';

/** Where the page has its reader put each block, in order. */
const FILES = [
  'crds/connectors/spool.ts',
  'sidecar/connectors/spool/sink.ts',
  'sidecar/connectors/spool/check.ts',
  'test/connectors/contract/sinks/spool.ts',
];

test('the example of a sink passes the checks and the contract suite', async (t) => {
  const copy = scratchDirectory(t);
  const tracked = execFileSync('git', ['ls-files', '-z'], { cwd: ROOT, encoding: 'utf8' });
  for (const file of tracked.split('\0').filter(Boolean)) cpSync(join(ROOT, file), join(copy, file));
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));

  const blocks = blocksOf('CONTRIBUTING.md', 'ts');
  assert.equal(blocks.length, FILES.length);
  for (const [index, file] of FILES.entries()) {
    mkdirSync(dirname(join(copy, file)), { recursive: true });
    writeFileSync(join(copy, file), blocks[index]);
  }
  for (const [, file, line, table] of read('CONTRIBUTING.md').matchAll(/\| `(\S+)` \| `(.*)` in `(\w+)`/g)) {
    const imports = table === 'SINK_KINDS' ? "import { spoolSinkKind } from './spool.ts';\n" : '';
    const registry = readFileSync(join(copy, file), 'utf8');
    writeFileSync(
      join(copy, file),
      imports + registry.replace(new RegExp(`const ${table}\\b.*`), `$&\n${line}`),
    );
  }

  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !name.startsWith('NODE_TEST')),
  );
  const checks = startProgram(
    t,
    'bash',
    ['-ec', blocksOf('CONTRIBUTING.md', 'sh')[0].replaceAll(' && ', '\n')],
    { cwd: copy, env },
  );
  assert.equal(await checks.exited, 0, checks.stdout + checks.stderr);
  assert.match(checks.stdout, /(✔|ok \d+ -) spool sink/);
});
