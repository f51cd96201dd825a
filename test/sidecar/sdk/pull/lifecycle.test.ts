// The real poll source on the real log.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { source as sourceSchema } from '../../../../crds/source.ts';
import { refusal } from '../../../../sidecar/flow/refusal.ts';
import { Secrets } from '../../../../sidecar/base/secrets.ts';
import { start } from '../../../../sidecar/connectors/poll/source.ts';
import type { SourceContext } from '../../../../sidecar/sdk/source.ts';
import { readValues, SILENT, testEngine } from '../../../support/engine.ts';
import { startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import { defer, scratchDirectory } from '../../../support/weir.ts';

test('a drain is no fault and a refusal is, and after either the source goes on from its commit', async (t) => {
  const dataDirectory = scratchDirectory(t);
  const engine = await testEngine(dataDirectory);
  defer(t, () => engine.log.close());
  const secrets = new Secrets(dataDirectory, undefined);
  defer(t, () => secrets.close());
  const { admission } = engine.ingress;
  const intake = engine.ingress.intake({ ack: 'durable' });

  const api = await startReceiver(t);
  let lastPage = 0;
  api.answer = ({ path }) => {
    const cursor = Number(new URL(path, api.url).searchParams.get('after'));
    const page = cursor > lastPage ? { items: [] } : { items: [{ n: cursor }], next: cursor + 1 };
    return { status: 200, body: JSON.stringify(page) };
  };
  const cursor = { param: 'after', next: 'body.next' };
  const poll = { url: api.url, interval: '20ms', records: 'body.items', cursor };
  const faults: Error[] = [];
  const context = {
    intake,
    secrets,
    dataDirectory,
    logger: SILENT,
    replica: { ordinal: 0 },
    limits: { recordBytes: 1024, requestBytes: 1024 },
    logSizeBytes: engine.log.sizeBytes,
    fail: (error: Error) => faults.push(error),
  } as unknown as SourceContext;
  const startAndStore = async (records: number) => {
    admission.closed = false;
    const source = await start(sourceSchema.parse({ name: 'audit', poll }), context);
    defer(t, () => source.stop(AbortSignal.abort()));
    await until(`${records} are stored`, () => intake.acceptedRecords >= records);
    return source;
  };

  // A drain closes the intake and stops the source in one turn, here while a page waits to be admitted.
  const drained = await startAndStore(1);
  const reserve = t.mock.method(admission, 'reserve', () => refusal('held', 'the gate is held'));
  lastPage = 1;
  await until('a page waits', () => reserve.mock.callCount() > 0);
  reserve.mock.restore();
  admission.closed = true;
  engine.ingress.announceChange();
  await drained.stop(t.signal);
  assert.equal(faults.length, 0);

  await startAndStore(2);
  admission.closed = true;
  lastPage = 2;
  await until('it fails', () => faults.length > 0);
  assert.match(faults[0].message, /could not be stored, and will be read again/);

  await startAndStore(3);
  assert.deepEqual(readValues(engine.log.reader(0)), ['{"n":0}', '{"n":1}', '{"n":2}']);
});
