// Each case plants a bug in a real `weir run`, which must end rather than go on with it.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { scratchDirectory } from '../../support/weir.ts';
import { startPipeline } from './pipeline.ts';

const BUGS = [
  [
    'a write is acknowledged only once it is durable',
    'ingress/acks.ts',
    'Acks',
    'reachDurable',
    'original.call(this, Infinity)',
  ],
  [
    'commit tokens fire once each, in order',
    'ingress/acks.ts',
    'Acks',
    'add',
    'first.serial++, original.call(this, first)',
  ],
  [
    'a loan is repaid once',
    'ingress/acks.ts',
    'Acks',
    'add',
    'first.loanBytes *= 2, original.call(this, first)',
  ],
  [
    'a cursor passes only what is durable',
    'flow/sink-cursor.ts',
    'SinkCursor',
    'advance',
    'original.call(this, first + 32, second)',
  ],
];

for (const [rule, file, type, method, body] of BUGS) {
  test(`the process ends unless ${rule}`, async (t) => {
    const bug = join(scratchDirectory(t), 'bug.mjs');
    writeFileSync(
      bug,
      `import { ${type} } from ${JSON.stringify(import.meta.resolve(`../../../sidecar/${file}`))};
       const original = ${type}.prototype.${method};
       ${type}.prototype.${method} = function (first, second) { ${body}; };`,
    );
    const sinks = [{ name: 'out', file: { path: '/dev/null' } }];
    const options = { env: { NODE_OPTIONS: `--import ${bug}` } };
    const { weir, post } = await startPipeline(
      t,
      { sinks },
      { ack: type === 'Acks' ? 'durable' : 'delivered' },
      options,
    );
    await assert.rejects(post('orders', 'one'));
    assert.equal(await weir.exited(), 1);
    assert.match(weir.stderr, new RegExp(`this is a bug in Weir[^]*${rule}`));
  });
}
