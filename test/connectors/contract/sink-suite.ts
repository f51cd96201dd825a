// What every sink promises, shown on a real sidecar.
import assert from 'node:assert/strict';
import { SINK_KINDS } from '../../../crds/connectors/registry.ts';
import type { SinkKind } from '../../../crds/sink.ts';
import { until } from '../../support/wait.ts';
import { freePort, type Scope, Weir } from '../../support/weir.ts';
import { assertConnects } from './connect.ts';
import { post, type SinkFixture } from './fixture.ts';
import { assertNoSecretShown, hasSecret, newRecords, stepsOf, timesIn, untilAllIn } from './records.ts';

const COUNT = 5;

export async function checkSink(scope: Scope, kind: SinkKind, fixture: SinkFixture) {
  const port = await freePort();
  const weir = new Weir(scope, await freePort(), {});
  const sink = await fixture(scope, weir);
  const step = stepsOf(weir);
  weir.configure({ sources: [{ name: 'in', http: { port } }], sinks: [{ name: 'out', ...sink.spec }] });
  await weir.start();

  const stored = () => sink.stored();
  const status = async () => (await weir.status()).sinks[0];
  const ingest = async () => {
    const records = newRecords(COUNT);
    for (const record of records) {
      const { path, body } = sink.request?.(record) ?? { path: '/v1/ingest/events', body: record };
      await post(`http://127.0.0.1:${port}${path}`, body);
    }
    return records;
  };
  const delivered = async (records: string[]) => {
    await untilAllIn(stored, records);
    await until('nothing is owed', async () => (await status()).lagRecords === 0);
  };
  const assertStillOwed = async (records: string[]) => {
    await until('it says why it fails', async () => (await status()).lastError?.message, 90_000);
    const { lagRecords, deadLetters } = await status();
    assert.deepEqual({ lagRecords, deadLetters }, { lagRecords: records.length, deadLetters: 0 });
  };

  await step('weir check --connect reaches it', () => assertConnects(scope, weir, 'out', true));

  await step('it delivers and counts, and after a shutdown repeats nothing', async () => {
    const records = await ingest();
    await delivered(records);
    const { kind: shown, deliveredRecords, deliveredBytes } = await status();
    assert.deepEqual([shown, deliveredRecords], [kind, COUNT]);
    assert.ok(deliveredBytes >= records.join('').length);
    assert.equal(await weir.metric('weir_sink_records_total{sink="out"'), COUNT);
    assert.equal(await weir.stop(), 0);
    await weir.start();
    await delivered(await ingest());
    assert.deepEqual(timesIn(await stored(), records), Array(COUNT).fill(1));
  });

  await step('a failure commits nothing, across a crash and a shutdown, and it resumes', async () => {
    await sink.fail();
    const records = await ingest();
    await until('it tries again', async () => (await status()).retries > 0, 90_000);
    await assertStillOwed(records);
    assert.equal((await status()).deliveredRecords, COUNT);
    assert.equal(await weir.stop(), 0);
    await weir.start();
    if (sink.recover) {
      await assertStillOwed(records);
      await weir.kill();
      await weir.start();
      await until('it fails again', async () => (await status()).lastError, 90_000);
      await sink.recover();
    }
    await delivered(records);
    await until('it is up', async () => (await weir.metric('weir_sink_up{sink="out"')) === 1);
  });

  if (!hasSecret(SINK_KINDS[kind].schema)) return;
  await step('it takes up a changed secret in place', async () => {
    const handOver = await (sink.changeSecret ?? assert.fail('the fixture needs changeSecret'))();
    const { retries } = await status();
    const records = await ingest();
    await until('the old secret is refused', async () => (await status()).retries > retries, 90_000);
    await assertStillOwed(records);
    await assertConnects(scope, weir, 'out', false);
    const refused = await weir.status();
    handOver();
    await delivered(records);
    await assertNoSecretShown(weir, refused);
  });
}
