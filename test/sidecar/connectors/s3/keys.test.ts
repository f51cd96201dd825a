import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { foldersOf } from '../../../../sidecar/connectors/s3/keys.ts';

const TIME_MS = Date.parse('2031-05-06T07:59:59.999Z');

test('an object lies under its topic and its hour of receipt', () => {
  assert.equal(foldersOf({ name: 'orders' }, TIME_MS), 'topic=orders/date=2031-05-06/hour=07/');
  assert.equal(foldersOf({ name: 'orders' }, TIME_MS + 1), 'topic=orders/date=2031-05-06/hour=08/');
  assert.equal(foldersOf({ name: '../a=*' }, TIME_MS), 'topic=..%2Fa%3D%2A/date=2031-05-06/hour=07/');
});

test('any stream name stays one short folder of plain characters', () => {
  const property = fc.property(
    fc.string({ unit: 'binary', minLength: 1, maxLength: 300, size: 'max' }),
    (name) => {
      assert.match(foldersOf({ name }, TIME_MS), /^topic=[\w.%-]{1,249}\/date=2031-05-06\/hour=07\/$/);
    },
  );
  return fc.assert(property, { seed: 1, numRuns: 300 });
});
