import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { scratchDirectory } from '../support/weir.ts';

const ROOT = join(import.meta.dirname, '../..');
const importing = (path) => `import type { Other } from '${path}';\nexport type Own = Other[];\n`;

test('the linter refuses circles, upward imports, imports between connectors and loose files', (t) => {
  const directory = scratchDirectory(t);
  const files = {
    'log/one.ts': importing('./two.ts'),
    'log/two.ts': importing('./one.ts'),
    'log/upward.ts': importing('../delivery/sender.ts'),
    'log/downward.ts': importing('../disk/disk.ts'),
    'connectors/tcp/sibling.ts': importing('../kafka/source.ts'),
    'connectors/tcp/registry-user.ts': importing('../registry.ts'),
    'connectors/tcp/inner.ts': importing('../../ingress/drainer.ts'),
    'connectors/tcp/contract.ts': importing('../../ingress/contracts.ts'),
    'connectors/kafka/protocol/sibling.ts': importing('../../redis/source.ts'),
    'connectors/http/mounts.ts': importing('../otlp/http.ts'),
    'loose.ts': 'export const loose = 1;\n',
  };
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(directory, 'sidecar', path)), { recursive: true });
    writeFileSync(join(directory, 'sidecar', path), text);
  }
  cpSync(join(ROOT, '.oxlintrc.json'), join(directory, '.oxlintrc.json'));
  const linter = join(ROOT, 'node_modules/oxlint/bin/oxlint');
  const { stdout } = spawnSync(process.execPath, [linter, '--format=json'], {
    cwd: directory,
    encoding: 'utf8',
  });
  const found: string[] = JSON.parse(stdout).diagnostics.map(({ filename, code }) => `${filename} ${code}`);
  assert.deepEqual(found.sort(), [
    'sidecar/connectors/kafka/protocol/sibling.ts eslint(no-restricted-imports)',
    'sidecar/connectors/tcp/inner.ts eslint(no-restricted-imports)',
    'sidecar/connectors/tcp/registry-user.ts eslint(no-restricted-imports)',
    'sidecar/connectors/tcp/sibling.ts eslint(no-restricted-imports)',
    'sidecar/log/one.ts import(no-cycle)',
    'sidecar/log/two.ts import(no-cycle)',
    'sidecar/log/upward.ts eslint(no-restricted-imports)',
    'sidecar/loose.ts eslint(max-lines)',
  ]);
});

test('the linter and the architecture page know every folder, and the page names only paths that exist', () => {
  const rules = readFileSync(join(ROOT, '.oxlintrc.json'), 'utf8');
  const page = readFileSync(join(ROOT, 'docs/internals/architecture.md'), 'utf8');
  const aboveBase = /"sidecar\/base\/[^]*?\*\*\/\{(.*?)\}/.exec(rules)?.[1].split(',') ?? [];
  for (const folder of readdirSync(join(ROOT, 'sidecar'))) {
    assert.ok(folder === 'base' || aboveBase.includes(folder), `base/ may import ${folder}/`);
    assert.ok(folder === 'app' || rules.includes(`"sidecar/${folder}/`), `${folder}/ may import anything`);
    assert.ok(page.includes(`| \`sidecar/${folder}/\` |`), `the page lacks ${folder}/`);
  }
  for (const [, path] of page.matchAll(/`((?:sidecar|crds|operator|cli)\/[\w/.-]*)`/g)) {
    assert.ok(existsSync(join(ROOT, path)), path);
  }
});
