// Runs itself as the writers' threads too.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { Appender, LargeRequest } from '../../../sidecar/log/appender.ts';
import { Label } from '../../../sidecar/record/entry.ts';
import { EntryWriter } from '../../../sidecar/record/entry-writer.ts';
import { BACK_PRESSURED } from '../../../sidecar/log/terms/term-writer.ts';
import { TermsFile, viewTerms } from '../../../sidecar/log/terms-file.ts';
import { readValues, SILENT, testEngine } from '../../support/engine.ts';
import { scratchDirectory } from '../../support/weir.ts';

const WRITERS = 3;
const RECORDS = 3000;
const valueOf = (writer: number, index: number) =>
  `${writer} ${index} ${'x'.repeat(index % 500 === 7 ? 70_000 : index % 300)}`;

if (isMainThread) {
  test('writers on several threads each keep their order, across rotations and open requests', async (t) => {
    const [directory, termsDirectory] = [scratchDirectory(t), scratchDirectory(t)];
    const { log } = await testEngine(directory, {
      termsStore: (id) => new TermsFile(termsDirectory, directory, id, SILENT),
    });
    const start = new Int32Array(new SharedArrayBuffer(4));
    const workers = Array.from(
      { length: WRITERS },
      (_, writer) =>
        new Worker(import.meta.filename, { workerData: { writer, start, shared: log.memory.shared } }),
    );
    let exitCodes: unknown[] | undefined;
    const exited = Promise.all(workers.map((worker) => once(worker, 'exit'))).then(
      (codes) => (exitCodes = codes.flat()),
    );
    while (!exitCodes) await Promise.race([log.flush().then(() => nextTurn()), exited]);
    await log.flush();

    assert.deepEqual(exitCodes, [0, 0, 0]);
    const values = readValues(log.reader(0));
    for (let writer = 0; writer < WRITERS; writer++) {
      assert.deepEqual(
        values.filter((value) => value.startsWith(`${writer} `)),
        Array.from({ length: RECORDS }, (_, index) => valueOf(writer, index)),
      );
    }
    assert.ok(log.durablePosition > 20 * log.terms.termLength);
    assert.equal(log.damage.bytes, 0);
    await log.close();
  });
} else {
  const { writer, start, shared } = workerData;
  const pause = () => Atomics.wait(start, 0, Atomics.load(start, 0), 0.2);
  const appender = new Appender(viewTerms(shared));
  const entry = new EntryWriter();
  for (Atomics.add(start, 0, 1); Atomics.load(start, 0) < WRITERS; ) pause();
  for (let index = 0; index < RECORDS; index++) {
    entry.clear();
    entry.beginRun(new Label({ name: 'topic', contentType: '' }));
    entry.addRecord(Buffer.from(valueOf(writer, index)));
    if (appender.roomFor(entry.length) <= appender.claimBytesMax) {
      while (appender.offer(entry.bytes, 0, entry.length) === BACK_PRESSURED) pause();
    } else {
      const request = new LargeRequest(appender);
      while (!request.add(entry.bytes, entry.length)) pause();
      while (!request.commit()) pause();
    }
  }
}
