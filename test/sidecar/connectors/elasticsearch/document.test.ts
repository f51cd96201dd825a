import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { withTimestamp } from '../../../../sidecar/connectors/elasticsearch/document.ts';

test('a document gains @timestamp only if it has none at its top, and keeps all else', () => {
  const name = fc.constantFrom('@timestamp', 'a', '"@timestamp"');
  const value = fc.oneof(name, fc.integer(), fc.dictionary(name, name));
  const property = fc.property(fc.dictionary(name, value), fc.constantFrom('', ' '), (document, space) => {
    const json = JSON.stringify(document, null, space).replaceAll('\n', ' ');
    const stamped = withTimestamp(Buffer.from(json), 0).toString();
    if ('@timestamp' in document) assert.equal(stamped, json);
    else
      assert.deepEqual(JSON.parse(stamped), {
        '@timestamp': '1970-01-01T00:00:00.000Z',
        ...JSON.parse(json),
      });
  });
  return fc.assert(property, { seed: 1, numRuns: 300 });
});
