// What every source promises, shown on a real sidecar.
import assert from 'node:assert/strict';
import { SOURCE_KINDS } from '../../../crds/connectors/registry.ts';
import type { SourceKind } from '../../../crds/source.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { freePort, type Scope, Weir } from '../../support/weir.ts';
import { assertConnects } from './connect.ts';
import { post, type SourceFixture } from './fixture.ts';
import { assertNoSecretShown, hasSecret, newRecords, stepsOf, timesIn, untilAllIn } from './records.ts';

const COUNT = 5;
const FILLER_BYTES_MAX = 40_000;

export async function checkSource(scope: Scope, kind: SourceKind, fixture: SourceFixture) {
  const { schema, traits } = SOURCE_KINDS[kind];
  const [receiver, fillerPort] = [await startReceiver(scope), await freePort()];
  const weir = new Weir(scope, await freePort(), {});
  const source = await fixture(scope, weir);
  const step = stepsOf(weir);
  weir.configure({
    sources: [
      { name: 'in', ack: 'delivered', ...source.spec },
      { name: 'filler', http: { port: fillerPort } },
    ],
    sinks: [{ name: 'out', http: { url: receiver.url, concurrency: 1 } }],
    log: { size: '4Mi', termLength: '256Ki' },
  });
  await weir.start();

  const arrived = () => receiver.records.filter((record) => !record.startsWith('"xxx')).join();
  const status = async () => (await weir.status()).sources[0];
  /** Sends as a client should: again, until it is acknowledged. */
  const offer = () => {
    const records = newRecords(COUNT);
    const sending = until(
      'the records are acknowledged',
      () => source.send(records).then(() => true),
      90_000,
    );
    const offered = {
      records,
      isAcknowledged: false,
      done: () => Promise.all([sending, untilAllIn(arrived, records)]),
      reachedSink: () =>
        until('the sink has been sent one', () =>
          receiver.requests.some(({ body }) => timesIn(body.toString(), records).some(Boolean)),
        ),
    };
    sending.then(
      () => (offered.isAcknowledged = !source.neverAcknowledges),
      () => {},
    );
    return offered;
  };
  /** Gives a source that misbehaves the time to show it. */
  const whileSinkIsRetried = () => {
    const goal = receiver.requests.length + 2;
    return until('the sink has been tried again', () => receiver.requests.length >= goal);
  };
  const unavailable = () => ({ status: 503, headers: { 'retry-after': '1' } });

  await step('weir check --connect reaches it', () => assertConnects(scope, weir, 'in', true));

  await step('it counts what it takes', async () => {
    const { records, done } = offer();
    await done();
    assert.deepEqual(timesIn(arrived(), records), Array(COUNT).fill(1));
    await until('they are counted', async () => (await status()).acceptedRecords === COUNT);
    const { kind: shown, acceptedBytes } = await status();
    assert.equal(shown, kind);
    assert.ok(acceptedBytes >= records.join('').length);
    assert.equal(await weir.metric('weir_source_records_total{source="in"'), COUNT);
    await until('it is up', async () => (await weir.metric('weir_source_up{source="in"')) === 1);
  });

  await step('it pauses while the gate is held, and resumes', async () => {
    receiver.answer = unavailable;
    // A producer is refused at its share of the log, so it takes ever more and smaller ones to close the gate.
    for (let topic = 0, bytes = FILLER_BYTES_MAX; (await weir.status()).gate !== 'held'; topic++) {
      assert.ok(topic < 2000, 'the gate never closed');
      const url = `http://127.0.0.1:${fillerPort}/v1/ingest/filler-${topic}`;
      await post(url, JSON.stringify('x'.repeat(bytes))).catch(() => (bytes = Math.ceil(bytes * 0.8)));
    }
    const owed = async () => (await weir.status()).sinks[0].lagRecords;
    await whileSinkIsRetried();
    const before = await owed();
    const offered = offer();
    await whileSinkIsRetried();
    assert.equal(await owed(), before, 'it stored records while the gate was held');
    assert.ok(!offered.isAcknowledged);
    receiver.answer = () => 200;
    await offered.done();
  });

  await step('it acknowledges nothing that is not delivered, and loses none of it in a crash', async () => {
    receiver.answer = unavailable;
    const offered = offer();
    await offered.reachedSink();
    await whileSinkIsRetried();
    await weir.kill();
    assert.ok(!offered.isAcknowledged, 'it acknowledged too early');
    receiver.answer = () => 200;
    await weir.start();
    await offered.done();
  });

  await step('at a shutdown it acknowledges what is in flight, and reads nothing twice', async () => {
    await until('nothing is owed', async () => (await weir.status()).sinks[0].lagRecords === 0);
    const release = Promise.withResolvers<number>();
    receiver.answer = () => release.promise;
    const records = newRecords(1);
    const sending = source.send(records);
    sending.catch(() => {});
    await until(
      'the sink has the record',
      () => timesIn(receiver.requests.at(-1)!.body.toString(), records)[0],
    );
    const loggedBefore = weir.stderr.length;
    const exited = weir.stop();
    await until('it is stopping', () => weir.stderr.length > loggedBefore);
    release.resolve(200);
    assert.equal(await exited, 0);
    await sending;
    await weir.start();
    await offer().done();
    assert.deepEqual(timesIn(arrived(), records), [1]);
  });

  if (!hasSecret(schema) && !traits.takesTokens) return;
  await step('it takes up a changed secret in place', async () => {
    const handOver = await (source.changeSecret ?? assert.fail('the fixture needs changeSecret'))();
    if (!traits.listensOn) await until('it reports the refusal', async () => (await status()).error);
    else await assert.rejects(source.send(newRecords(1)), 'the new secret passed before Weir had it');
    if (!traits.listensOn) await assertConnects(scope, weir, 'in', false);
    const refused = await weir.status();
    handOver();
    await offer().done();
    await until('it reports no error', async () => !(await status()).error);
    await assertNoSecretShown(weir, refused);
  });
}
