// Makes a data directory with one of everything that the log and delivery store. Once, at a release that
// changes a format: node test/sidecar/formats/make-fixture.ts test/sidecar/formats/version-N.json.gz
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import type { Scope } from '../../support/weir.ts';
import { startPipeline } from '../app/pipeline.ts';

export interface Fixture {
  /** By path, in base64. */
  files: Record<string, string>;
  /** The ids with which two undelivered records were sent. */
  ids: { failing: string; owed: string };
}

/** The pipeline as it is after the edits: one sink was renamed, and the other has given up its topic. */
export function specOf(port: number, outUrl: string, rareUrl: string) {
  return {
    sources: [{ name: 'web', http: { port } }],
    sinks: [
      { name: 'renamed', topics: ['orders'], http: { url: outUrl, format: 'single' } },
      { name: 'rare', topics: ['none'], http: { url: rareUrl, format: 'single', concurrency: 1 } },
    ],
    log: { size: '1Mi', termLength: '64Ki', retention: '36500d' },
  };
}

export async function makeFixture(scope: Scope): Promise<Fixture> {
  const [out, rare] = [await startReceiver(scope), await startReceiver(scope)];
  out.answer = ({ records }) => ({ failing: 500, rejected: 400 })[records[0]] ?? 200;
  rare.answer = () => 500;
  const { sinks, log } = specOf(0, out.url, rare.url);
  const before = [
    { ...sinks[0], name: 'first' },
    { ...sinks[1], topics: ['rare'] },
  ];
  const { weir, send, store, edit } = await startPipeline(scope, { log, sinks: before });
  await send('/v1/stream/notes', 'a', 'PUT');
  await store('/v1/ingest/rare', 'owed');
  await weir.stop();
  await weir.start();
  await store('/v1/ingest/rare', 'x'.repeat(100_000));
  // No sink takes these, so the segments around the owed records are compacted.
  for (let count = 0; count < 40; count++) await store('/v1/ingest/filler', '-'.repeat(40_000));
  await store('/v1/stream/notes', 'b');
  await store('/v1/ingest/orders', 'taken');
  await out.received(1);
  await store('/v1/ingest/orders', 'rejected\nfailing');
  await until('one record waits, and one is a dead letter', async () => {
    await store('/v1/ingest/orders', 'taken');
    const status = await weir.status();
    return status.sinks[0].waitingRecords === 1 && status.deadLetters.records === 1;
  });
  await edit({ sinks });
  await weir.stop();

  const files: Fixture['files'] = {};
  for (const name of readdirSync(weir.dataDirectory, { recursive: true, encoding: 'utf8' })) {
    const path = join(weir.dataDirectory, name);
    if (statSync(path).isFile() && name !== 'admin-token' && name !== 'reserve')
      files[name] = readFileSync(path, 'base64');
  }
  const idOf = (value: string) =>
    String(
      [...out.requests, ...rare.requests].find(({ records }) => records[0] === value)?.headers[
        'idempotency-key'
      ],
    );
  return { files, ids: { failing: idOf('failing'), owed: idOf('owed') } };
}

if (process.argv[1] === import.meta.filename) {
  const cleanUps: (() => unknown)[] = [];
  try {
    const fixture = await makeFixture({ after: (cleanUp) => cleanUps.push(cleanUp) });
    // A fixture is never made again.
    writeFileSync(process.argv[2], gzipSync(JSON.stringify(fixture)), { flag: 'wx' });
  } finally {
    for (const cleanUp of cleanUps) await cleanUp();
  }
}
