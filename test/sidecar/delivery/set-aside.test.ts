// How many dead letters a sender writes at once, in a log that they are about to fill.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { bytesOfLetters, SetAsideSpace } from '../../../sidecar/delivery/set-aside-space.ts';
import type { Sink } from '../../../sidecar/sdk/sink.ts';
import { until } from '../../support/wait.ts';
import { numbered, Rig } from './rig.ts';

const ROOM_BYTES = 1024 * 1024;
const RECORDS = 2000;
const reason = 'n'.repeat(500);

for (const [name, batchRecordsMax] of [
  ['gather during a slow write', 10],
  ['come from one send', RECORDS],
] as const) {
  test(`dead letters that ${name} stay within the log, and go on once some are discarded`, async (t) => {
    const rig = new Rig(t);
    let [rejectedRecords, letterBytes, letterBytesMax, discards] = [0, 0, 0, 0];
    const sink: Sink = {
      concurrency: 8,
      batchRecordsMax,
      batchBytesMax: ROOM_BYTES,
      send: async (records) => {
        rejectedRecords += records.length;
        return { outcome: 'delivered', rejected: records.map((_, index) => ({ index, reason })) };
      },
      close: async () => {},
    };
    const space = new SetAsideSpace({
      cursor: rig,
      letterBytes: () => letterBytes,
      logFill: () => ({
        backlogBytes: letterBytes,
        roomBytes: ROOM_BYTES,
        heavyBytes: ROOM_BYTES * 0.72,
        diskFreeBytes: Infinity,
      }),
    });
    rig.append(numbered(RECORDS));
    rig.start(sink, {
      space,
      hasTaken: true,
      writeDeadLetters: async (letters) => {
        if (!space.takesLetters(letters)) {
          letterBytes = 0;
          discards++;
          throw new Error('the log is full');
        }
        // It lasts for as long as the sender goes on sending.
        for (let before = -1; before < rejectedRecords; ) {
          before = rejectedRecords;
          for (let turn = 0; turn < 10; turn++) await nextTurn();
        }
        letterBytes += bytesOfLetters(letters);
        letterBytesMax = Math.max(letterBytesMax, letterBytes);
        for (const { record } of letters) rig.deadLetters.push({ value: String(record.value), reason });
      },
    });
    await until('all are dead letters', () => rig.deadLetters.length === RECORDS);
    await rig.drained();
    assert.ok(letterBytesMax <= ROOM_BYTES, `the letters took ${letterBytesMax} bytes`);
    assert.equal(discards, 1);
    assert.deepEqual(
      rig.deadLetters.map(({ value }) => value),
      numbered(RECORDS),
    );
  });
}
