// One suite for every source and every sink. A kind joins with one file: see contract/fixture.ts.
// To run one kind: node --test --test-name-pattern='kafka sink' test/connectors/contract.test.ts
import { describe, test } from 'node:test';
import { SINK_KINDS, SOURCE_KINDS } from '../../crds/connectors/registry.ts';
import type { SinkKind } from '../../crds/sink.ts';
import type { SourceKind } from '../../crds/source.ts';
import { checkSink } from './contract/sink-suite.ts';
import { checkSource } from './contract/source-suite.ts';

const fixture = async (path: string) => (await import(`./contract/${path}.ts`)).default;

describe('the contract', { concurrency: 5 }, () => {
  for (const kind of Object.keys(SOURCE_KINDS) as SourceKind[]) {
    test(`${kind} source`, async (t) => checkSource(t, kind, await fixture(`sources/${kind}`)));
  }
  for (const kind of Object.keys(SINK_KINDS) as SinkKind[]) {
    test(`${kind} sink`, async (t) => checkSink(t, kind, await fixture(`sinks/${kind}`)));
  }
});
