// npm run simulate -- [--seed FIRST] [--seeds COUNT] [--bug NAME]
import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import { type BugName, BUGS } from './bugs.ts';
import { simulate } from './simulate.ts';

const { values } = parseArgs({
  options: {
    seed: { type: 'string', default: `${randomInt(1e9)}` },
    seeds: { type: 'string', default: '10000' },
    bug: { type: 'string' },
  },
});
if (values.bug !== undefined) {
  if (!(values.bug in BUGS)) throw new Error(`the bugs are ${Object.keys(BUGS).join(', ')}`);
  BUGS[values.bug as BugName].plant();
}
const first = Number(values.seed);
const count = Number(values.seeds);
console.log(`seeds ${first} to ${first + count - 1}`);
let acknowledged = 0;
let failed = 0;
for (let seed = first; seed < first + count; seed++) {
  try {
    acknowledged += await simulate(seed, { storage: true });
  } catch (error) {
    console.log(`seed ${seed} failed; replay it with: npm run simulate -- --seed ${seed} --seeds 1`);
    console.log(count === 1 ? error : `  ${String(error)}`);
    failed++;
  }
}
console.log(`${acknowledged} acknowledged requests checked\n${count - failed} passed, ${failed} failed`);
// A seed that failed has left its replica running.
process.exit(failed > 0 ? 1 : 0);
