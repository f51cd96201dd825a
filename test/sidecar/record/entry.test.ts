import assert from 'node:assert/strict';
import { test } from 'node:test';
import { crc32 } from 'node:zlib';
import { Label } from '../../../sidecar/record/entry.ts';
import { EntryReader } from '../../../sidecar/record/entry-reader.ts';
import { EntrySplitter } from '../../../sidecar/record/entry-splitter.ts';
import { EntryWriter } from '../../../sidecar/record/entry-writer.ts';
import { checksum } from '../../../sidecar/log/stored-frame.ts';
import { packPosition, unpackPosition } from '../../../sidecar/log/terms/terms.ts';
import { type Random, seeded } from '../../support/random.ts';

function someAttributes(random: Random) {
  if (random.chance(0.5)) return undefined;
  return {
    key: random.pick([undefined, Buffer.alloc(0), random.bytes(5)]),
    headers: Array.from(
      { length: random.below(3) },
      () => ['né', random.pick([null, random.bytes(3)])] as const,
    ),
    contentType: random.pick([undefined, 'a/b']),
  };
}

function someEntry(random: Random) {
  const writer = new EntryWriter();
  const expected: object[] = [];
  for (let runs = 1 + random.below(4); runs > 0; runs--) {
    const name = random.pick(['a', 'orders', '流']);
    const label = new Label({ name, producer: random.pick([undefined, 'shop']), contentType: 'text/plain' });
    const shared = someAttributes(random);
    writer.beginRun(label, shared, random.below(9), 1234.5);
    for (let records = random.below(20); records > 0; records--) {
      const value = random.chance(0.1) ? null : random.bytes(random.below(100));
      const own = someAttributes(random);
      if (value && !own) writer.add(value, 0, value.length);
      else writer.addRecord(value, own);
      const { key, headers = [], contentType = 'text/plain' } = own ?? shared ?? {};
      expected.push({
        name,
        producer: label.producer,
        value,
        key,
        headers,
        contentType,
        receivedAtMs: 1234.5,
      });
    }
  }
  return { writer, expected };
}

function recordsOf(writer: EntryWriter) {
  const records: object[] = [];
  for (
    const reader = new EntryReader().wrap(Buffer.from(writer.bytes), 0, writer.length);
    reader.nextRun();
  ) {
    while (reader.nextRecord()) {
      const { label, position: _, index, id, ...rest } = reader.record();
      assert.deepEqual([index, id], [records.length, undefined]);
      records.push({ name: label.name, producer: label.producer, ...rest });
    }
  }
  assert.equal(writer.recordCount, records.length);
  return records;
}

test('records read back as they were written, whole or split at any budget', () => {
  for (let seed = 0; seed < 200; seed++) {
    const random = seeded(seed);
    const { writer, expected } = someEntry(random);
    assert.deepEqual(recordsOf(writer), expected, `seed ${seed}`);

    const splitter = new EntrySplitter();
    const budgetBytes = random.below(1000);
    const pieces: object[] = [];
    for (splitter.wrap(writer.bytes, writer.length); !splitter.done; ) {
      const piece = new EntryWriter();
      splitter.take(piece, budgetBytes);
      assert.ok(piece.length <= budgetBytes || piece.recordCount === 1);
      pieces.push(...recordsOf(piece));
    }
    assert.deepEqual(pieces, expected, `seed ${seed}`);
  }
});

test("the checksum is zlib's at every length and offset", () => {
  const bytes = seeded(1).bytes(1100);
  for (let length = 0; length < 1000; length++) {
    const start = length % 9;
    assert.equal(
      checksum(bytes, start, start + length, -7) >>> 0,
      crc32(bytes.subarray(start, start + length), -7 >>> 0),
    );
  }
});

test('a packed position unpacks across its wrap', () => {
  for (const position of [0, 2 ** 36 - 32, 2 ** 36, 2 ** 37, 2 ** 50 + 64]) {
    for (const distance of [-(2 ** 32), -32, 0, 32, 2 ** 32]) {
      assert.equal(unpackPosition(packPosition(position), position + distance), position);
    }
  }
});
