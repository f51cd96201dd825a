import assert from 'node:assert/strict';
import { test } from 'node:test';
import { partRecord, readParts, sealParts } from '../../../sidecar/delivery/store-parts.ts';
import { seeded } from '../../support/random.ts';

test('records come back from their parts, share their size exactly, and damage costs one part', () => {
  for (let seed = 1; seed <= 40; seed++) {
    const random = seeded(seed);
    const records = Array.from({ length: 1 + random.below(600) }, (_, index) =>
      partRecord(Buffer.from(`${index} WDLP WDLL`.padEnd(random.chance(0.02) ? 2000 : random.below(400)))),
    );
    const entryOf = (index: number) => (seed % 4 > 0 ? Math.floor(index / 100) : undefined);
    const packable = records.map((record, index) => ({ ...record, packPosition: entryOf(index) }));
    const parts = sealParts(packable);
    for (const [index, record] of records.entries()) record.storedBytes = packable[index].storedBytes;
    for (const part of parts) {
      const indexes = readParts(part, 0, 'file').map(({ payload }) => Number.parseInt(String(payload), 10));
      assert.equal(new Set(indexes.map(entryOf)).size, 1, 'a pack holds records of one entry');
    }
    const bytes = Buffer.concat(parts);
    assert.deepEqual(readParts(bytes, 0, 'file'), records, `seed ${seed}`);
    assert.equal(
      records.reduce((sum, { storedBytes }) => sum + storedBytes, 0),
      bytes.length,
    );

    const victim = parts[random.below(parts.length)];
    const kept = parts.filter((part) => part !== victim).flatMap((part) => readParts(part, 0, 'file'));
    victim[random.below(victim.length)] ^= 1 << random.below(8);
    assert.deepEqual(readParts(Buffer.concat(parts), 0, 'file'), kept, `seed ${seed}`);
  }
});
