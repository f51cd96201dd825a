import assert from 'node:assert/strict';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { MISTAKES } from '../../simulation/bucket/mistakes.ts';
import { simulateBucket } from '../../simulation/bucket/simulate.ts';
import { startProgram } from '../../support/command.ts';

const MAIN = join(import.meta.dirname, '../../simulation/bucket/main.ts');

describe('the simulated bucket', () => {
  it('loses nothing that was acknowledged, and keeps nothing that is not needed', async () => {
    let checked = 0;
    for (let seed = 1; seed <= 25; seed++) {
      checked += await simulateBucket(seed).catch((cause) =>
        assert.fail(new Error(`seed ${seed}`, { cause })),
      );
    }
    assert.ok(checked > 1000);
  });

  for (const mistake of Object.keys(MISTAKES)) {
    it(`catches the mistake ${mistake}`, async (test) => {
      const run = startProgram(test, process.execPath, [
        MAIN,
        '--seed=1',
        '--seeds=500',
        `--mistake=${mistake}`,
      ]);
      assert.equal(await run.exited, 1);
      assert.match(run.stdout, /records are lost|only a disk had it|missing from the bucket/);
    });
  }
});
