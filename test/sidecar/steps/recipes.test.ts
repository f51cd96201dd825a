import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { parse } from 'yaml';
import { entryOf, run } from '../../support/steps.ts';

const page = readFileSync(join(import.meta.dirname, '../../../docs/reference/steps.md'), 'utf8');
const recipes = parse(/## Common jobs\s+```yaml\n(.*?)```/s.exec(page)?.[1] ?? '');

/** For each recipe, in order: a record, and what it becomes. */
const CASES: [string, ...string[]][] = [
  ['{"a":1}', '{"a":1}'],
  ['{"a":1}'],
  ['{"token":1,"a":2}', '{"a":2,"tenant":"acme"}'],
  ['{"message":"a=1"}', '{"message":"a=1","a":"1"}'],
  ['{"message":"GET /a 200"}', '{"message":"GET /a 200","method":"GET","path":"/a","status":"200"}'],
  ['{"message":"a password=x b"}', '{"message":"a password=*** b"}'],
  [
    '{"user":{"email":""}}',
    '{"user":{"email":"e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"}}',
  ],
  ['{"time":"01.07.2030 12:00:00"}', '{"time":"2030-07-01T10:00:00.000Z"}'],
  ['payload=%7B%22a%22%3A1%7D', '{"a":1}'],
  ['{"items":[1,2]}', '1', '2'],
  ['{"price":5,"count":2}', '{"net":10,"gross":12}'],
];

test("the manual's common jobs do what they say", () => {
  assert.equal(recipes.length, CASES.length);
  const attributes = { headers: [['x-tenant', Buffer.from('acme')] as const] };
  for (const [index, [record, ...results]] of CASES.entries()) {
    const { values } = run([recipes[index]], entryOf([record], { contentType: 'text/plain' }, attributes));
    assert.deepEqual(values, results, JSON.stringify(recipes[index]));
  }
});
