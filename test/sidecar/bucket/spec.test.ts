import assert from 'node:assert/strict';
import { it } from 'node:test';
import { formatPath, specProblems } from '../../../crds/checks.ts';
import { pipelineSpec } from '../../../crds/pipeline.ts';
import { ackLevelOf } from '../../../crds/source.ts';

const bucket = { url: 's3://weir/orders', ambientCredentials: true };
const parse = (source: object, log: object) =>
  pipelineSpec.parse({ sources: [{ name: 'in', ...source }], log });
const problemsOf = (source: object, log: object) =>
  specProblems(parse({ http: {}, ...source }, log)).map(({ path }) => formatPath(path));

it('makes replicated the default of push sources alone, and only with a bucket', () => {
  const [push] = parse({ http: {} }, {}).sources;
  const [pull] = parse({ poll: { url: 'http://127.0.0.1/' } }, {}).sources;
  assert.deepEqual(
    [ackLevelOf(push), ackLevelOf(push, true), ackLevelOf(pull, true)],
    ['durable', 'replicated', 'delivered'],
  );
});

it('refuses what a bucket cannot do, or what needs one', () => {
  assert.deepEqual(problemsOf({ ack: 'replicated', deliveredTimeout: '5s' }, { bucket }), []);
  assert.deepEqual(problemsOf({ ack: 'replicated' }, {}), ['sources[0].ack']);
  assert.deepEqual(
    problemsOf({}, { bucket: { ...bucket, size: '1Gi', flushInterval: '0s', takeoverAfter: '10ms' } }),
    ['log.bucket.size', 'log.bucket.flushInterval', 'log.bucket.takeoverAfter'],
  );
});
