import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { freePort, startWeir } from '../../../support/weir.ts';

const ROOT = join(import.meta.dirname, '../../../..');

describe('the published conformance suite', { concurrency: true, timeout: 600_000 }, () => {
  for (const [path, env] of [
    ['fast', {}],
    ['ordinary', { WEIR_NATIVE: 'off' }],
  ] as const) {
    test(`passes all 332 tests on the ${path} path`, async (t) => {
      const port = await freePort();
      const weir = await startWeir(
        t,
        { sources: [{ name: 'web', http: { port, longPollTimeout: '500ms' } }] },
        { env },
      );
      const config = join(weir.directory, 'vitest.config.mjs');
      const outputFile = join(weir.directory, 'report.json');
      const settings = {
        include: ['test/sidecar/live/streams/conformance.suite.ts'],
        reporters: ['json'],
        outputFile,
        testTimeout: 60_000,
        pool: 'threads',
      };
      writeFileSync(
        config,
        `export default ${JSON.stringify({ root: ROOT, cacheDir: weir.directory, test: settings })}`,
      );

      const output = await new Promise<string>((resolve) => {
        const args = [
          join(ROOT, 'node_modules/vitest/vitest.mjs'),
          'run',
          '--config',
          config,
          '--configLoader',
          'native',
        ];
        const options = { env: { ...process.env, WEIR_URL: `http://127.0.0.1:${port}` }, signal: t.signal };
        execFile(process.execPath, args, options, (_error, stdout, stderr) => resolve(stdout + stderr));
      });

      const report = JSON.parse(readFileSync(outputFile, 'utf8'));
      const results: { status: string; fullName: string; failureMessages: string[] }[] =
        report.testResults[0].assertionResults;
      const failures = results
        .filter(({ status }) => status === 'failed')
        .map(
          ({ fullName, failureMessages }) => `${fullName}: ${failureMessages[0].split('\n', 2).join(' ')}`,
        );
      assert.deepEqual(failures, []);
      assert.equal(report.numPassedTests, 332, output);
      assert.doesNotMatch(weir.stderr, /error/i);
    });
  }
});
