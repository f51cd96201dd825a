// npm run simulate:bucket -- [--seed FIRST] [--seeds COUNT] [--mistake NAME]
import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import { plant } from './mistakes.ts';

const { values } = parseArgs({
  options: {
    seed: { type: 'string', default: `${randomInt(1e9)}` },
    seeds: { type: 'string', default: '1000' },
    mistake: { type: 'string' },
  },
});
if (values.mistake) plant(values.mistake);
const { simulateBucket } = await import('./simulate.ts');
const first = Number(values.seed);
const count = Number(values.seeds);
console.log(`seeds ${first} to ${first + count - 1}`);
let acknowledged = 0;
let failed = 0;
for (let seed = first; seed < first + count; seed++) {
  try {
    acknowledged += await simulateBucket(seed);
  } catch (error) {
    console.log(`seed ${seed} failed; replay it with: npm run simulate:bucket -- --seed ${seed} --seeds 1`);
    console.log(count === 1 ? error : `  ${String(error).split('\n')[0]}`);
    failed++;
    // One is enough to show that a mistake is caught.
    if (values.mistake) break;
  }
}
console.log(`${acknowledged} acknowledged records checked, ${failed} seeds failed`);
process.exitCode = failed > 0 ? 1 : 0;
