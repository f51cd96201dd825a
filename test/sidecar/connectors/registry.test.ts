import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { SINK_KINDS, SOURCE_KINDS } from '../../../crds/connectors/registry.ts';

for (const [folder, kinds] of Object.entries({ sources: SOURCE_KINDS, sinks: SINK_KINDS })) {
  test(`each kind has its file in test/connectors/contract/${folder}/`, () => {
    const files = readdirSync(join(import.meta.dirname, '../../connectors/contract', folder));
    assert.deepEqual(new Set(files), new Set(Object.keys(kinds).map((kind) => `${kind}.ts`)));
  });
}
