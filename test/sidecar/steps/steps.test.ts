import assert from 'node:assert/strict';
import { test } from 'node:test';
import type { StepSpec } from '../../../crds/step.ts';
import { Label } from '../../../sidecar/record/entry.ts';
import { EntryWriter } from '../../../sidecar/record/entry-writer.ts';
import { collectGarbage } from '../../../sidecar/base/gc.ts';
import { Chain } from '../../../sidecar/steps/chain.ts';
import { Step } from '../../../sidecar/steps/step.ts';
import { compileSteps, stepProblems } from '../../../sidecar/steps/steps.ts';
import { Subject } from '../../../sidecar/steps/subject.ts';
import { seeded } from '../../support/random.ts';
import { entryOf, LIMITS, RECEIVED_AT_MS, run } from '../../support/steps.ts';

test('the five steps work in order, and are counted', () => {
  const { kept, dead, values, steps } = run(
    [
      { drop: 'has(value.level) && value.level == "debug"' },
      { deadLetter: '!has(value.id)' },
      { split: 'value.items' },
      { map: '{"id": value.id, "region": value.region, "total": value.price * 2}' },
      { route: '"orders." + value.region' },
    ],
    entryOf([
      '{"level": "debug"}',
      '{ "items": [] }',
      '{"id": 1, "items": []}',
      '{"id": 2, "items": [{"id": 9007199254740993, "region": "eu", "price": 1.25}, {"id": 4, "region": "us", "price": 3}]}',
    ]),
  );
  assert.deepEqual(values, [
    '{"id":9007199254740993,"region":"eu","total":2.5}',
    '{"id":4,"region":"us","total":6}',
  ]);
  assert.deepEqual(
    kept.map((record) => record.label.name),
    ['orders.eu', 'orders.us'],
  );
  assert.deepEqual(
    dead.map(({ cause, original }) => [cause.step, cause.reason, String(original.value)]),
    [[1, 'matched "!has(value.id)"', '{ "items": [] }']],
  );
  assert.deepEqual(steps.status(), [
    { kind: 'drop', records: 4, dropped: 1, deadLetters: 0 },
    { kind: 'deadLetter', records: 3, dropped: 0, deadLetters: 1 },
    { kind: 'split', records: 2, dropped: 1, deadLetters: 0 },
    { kind: 'map', records: 2, dropped: 0, deadLetters: 0 },
    { kind: 'route', records: 2, dropped: 0, deadLetters: 0 },
  ]);
});

test('a record that is filtered and routed keeps its bytes and its type', () => {
  const text = '\ufeff { "b" : 1.50e0,\r\n"a":"\\u00e9", "n": 12345678901234567890 } ';
  const contentType = 'application/cloudevents+json; charset=utf-8';
  const { kept, values } = run(
    [{ drop: 'size(value) != 3' }, { route: '"other"' }],
    entryOf([text], { contentType }),
  );
  assert.deepEqual(values, [text]);
  assert.equal(kept[0].contentType, contentType);
});

test('results keep the producer, the key, the headers and the time of receipt', () => {
  const shared = { key: Buffer.from('k'), headers: [['X-Tenant', Buffer.from('acme')] as const] };
  const own = { key: Buffer.from([0xff]), headers: [['x-tenant', null] as const], contentType: 'text/csv' };
  const entry = entryOf(['[1, 2]'], {}, shared);
  entry.addRecord(Buffer.from('[3]'), own);
  entry.addRecord(Buffer.from('[4]'));
  const { kept, values } = run(
    [{ split: 'value' }, { map: '[value, key, headers["x-tenant"], topic]' }, { route: '"out"' }],
    entry,
  );
  assert.deepEqual(values, [
    '[1,"k","acme","orders"]',
    '[2,"k","acme","orders"]',
    '[3,"\ufffd","","orders"]',
    '[4,"k","acme","orders"]',
  ]);
  for (const [index, { key, headers }] of [shared, shared, own, shared].entries()) {
    const record = kept[index];
    assert.deepEqual([record.key, record.headers], [key, headers]);
    assert.deepEqual(
      [record.label.producer, record.receivedAtMs, record.contentType],
      ['shop', RECEIVED_AT_MS, 'application/json'],
    );
  }
});

test('a header is removed in any case', () => {
  const headers = ['Authorization', 'authorization', 'X-Tenant'].map(
    (name) => [name, Buffer.from('x')] as const,
  );
  const map = 'cel.bind(rest, headers.without(["AUTHORIZATION"]), [rest, rest["x-tenant"]])';
  assert.deepEqual(run([{ map }], entryOf(['1'], {}, { headers })).values, ['[{"X-Tenant":"x"},"x"]']);
});

test('nothing that a record built is kept after it', async () => {
  const chain = new Chain([new Step({ drop: 'size(value) == 0' })], LIMITS);
  const runOne = () => {
    const bytes = Buffer.from('{"a": [1]}');
    const content = { bytes, start: 0, end: bytes.length, contentType: 'application/json', tombstone: false };
    const subject = new Subject(
      content,
      'orders',
      new Label({ name: 'orders', contentType: 'application/json' }),
      {},
    );
    chain.run(subject, 0);
    return new WeakRef(subject);
  };
  const first = runOne();
  await new Promise(setImmediate);
  collectGarbage('major');
  assert.equal(first.deref(), undefined);
  runOne(); // The chain itself is still alive.
});

test('a failure dead-letters its record alone, in the form that a replay from that step needs', () => {
  const specs = [{ route: '"parts"' }, { split: 'value.items' }, { map: '{"total": value.price * 2}' }];
  const { values, dead } = run(
    specs,
    entryOf(['{"items": [{"price": 1}, {"cost": 2}, {"price": 3}]}', '{"items"']),
  );
  assert.deepEqual(values, ['{"total":2}', '{"total":6}']);
  assert.equal(dead[0].cause.reason, 'steps[2].map failed: No such key: price');
  assert.match(dead[1].cause.reason, /^steps\[1\]\.split failed: the value is not JSON/);
  assert.equal(String(dead[1].original.value), '{"items"');

  const { cause, original } = dead[0];
  assert.equal(original.label.name, 'parts');
  const mended = specs.with(2, { map: '{"total": value.cost * 2}' });
  const replay = run(mended, entryOf([original.value], original.label), { firstStep: cause.step });
  assert.deepEqual(replay.values, ['{"total":4}']);
});

test('text, JSON in text, bytes and tombstones each have their own value', () => {
  const binary = Buffer.from([0xff, 0x00]);
  const lines = ['ERROR disk', '{"message": "ERROR"}', '[INFO] up', '42', binary, null];
  const entry = entryOf(lines, { contentType: 'text/plain' });
  const kinds =
    'value == null ? "none" : type(value) == map ? "map" : type(value) == bytes ? "bytes" : value';
  assert.deepEqual(run([{ map: `[${kinds}]` }], entry).values, [
    '["ERROR disk"]',
    '["map"]',
    '["[INFO] up"]',
    '["42"]',
    '["bytes"]',
    '["none"]',
  ]);
  const filtered = run([{ drop: 'value != null && value.contains("ERROR")' }], entry);
  assert.deepEqual(
    filtered.kept.map((record) => record.value),
    [Buffer.from('[INFO] up'), Buffer.from('42'), binary, null],
  );
});

test('a string stays text when its record was text, and JSON when it was JSON', () => {
  const describe = ({ kept }: ReturnType<typeof run>) =>
    kept.map((each) => `${each.contentType} ${String(each.value)}`);
  const text = entryOf(['a,b'], { contentType: 'application/octet-stream' });
  assert.deepEqual(describe(run([{ split: 'value.split(",")' }], text)), ['text/plain a', 'text/plain b']);
  assert.deepEqual(describe(run([{ map: 'value.a' }], entryOf(['{"a": "b"}']))), ['application/json "b"']);
  assert.deepEqual(describe(run([{ map: 'bytes(value.a)' }], entryOf(['{"a": "b"}']))), [
    'application/octet-stream b',
  ]);
});

test('an OTLP export is seen as OTLP/JSON, and keeps its protobuf while it stays OTLP', () => {
  const field = (number: number, bytes: Buffer) =>
    Buffer.concat([Buffer.from([number * 8 + 2, bytes.length]), bytes]);
  const exportOf = (severity: string) => field(1, field(2, field(2, field(3, Buffer.from(severity)))));
  const label = { name: 'otlp.logs', contentType: 'application/x-protobuf' };
  const entry = entryOf([exportOf('DEBUG'), exportOf('WARN'), Buffer.from([0x0a, 0x7f])], label);
  const drop = 'value.resourceLogs[0].scopeLogs[0].logRecords[0].severityText == "DEBUG"';

  const within = run([{ drop }, { route: '"otlp.logs.loud"' }], entry);
  assert.deepEqual(
    within.kept.map(({ value, contentType }) => [value, contentType]),
    [[exportOf('WARN'), label.contentType]],
  );
  assert.match(within.dead[0].cause.reason, /OTLP export is malformed/);

  const [moved] = run([{ drop }, { route: '"alerts"' }], entry).kept;
  assert.equal(moved.contentType, 'application/json');
  assert.deepEqual(JSON.parse(String(moved.value)), {
    resourceLogs: [{ scopeLogs: [{ logRecords: [{ severityText: 'WARN' }] }] }],
  });
});

test('no step routes to _dead or to a name that is not a topic', () => {
  const names = ['_dead', '', '../x', 'a b', 'a\r\nb', 'x'.repeat(250), 5];
  const { kept, dead } = run([{ route: 'value' }], entryOf(names.map((name) => JSON.stringify(name))));
  assert.deepEqual(kept, []);
  assert.equal(dead.length, names.length);
  for (const { cause, original } of dead) {
    assert.match(
      cause.reason,
      /^steps\[0\]\.route failed: .*(no step may route|not a topic name|must give a string)/,
    );
    assert.equal(original.label.name, 'orders');
  }
});

test('a step with topics sees the topic as earlier steps left it', () => {
  const specs = [
    { topics: ['ord*'], route: '"routed"' },
    { topics: ['orders'], drop: 'true' },
    { topics: ['routed'], map: 'value + 1' },
  ];
  const { values, steps } = run(specs, entryOf(['1']));
  assert.deepEqual(values, ['2']);
  assert.deepEqual(
    ['orders', 'routed', 'other'].map((topic) => steps.appliesTo(topic)),
    [true, true, false],
  );
});

test('streams, dead letters and replays for one sink pass untouched', () => {
  for (const label of [
    { space: 'stream' },
    { space: 'internal' },
    { name: '_dead' },
    { target: 'sink' },
  ] as const) {
    const entry = new EntryWriter();
    entry.beginRun(
      new Label({ name: 'a', contentType: 'text/plain', ...label }),
      undefined,
      4,
      RECEIVED_AT_MS,
    );
    entry.bytes.write('meta', entry.metaStart);
    entry.addRecord(Buffer.from('one'), { key: Buffer.from('k') });
    entry.addRecord(null);
    const { blocks, steps } = run([{ drop: 'true' }], entry, { budgetBytes: 1 });
    assert.deepEqual(blocks[0].bytes.subarray(0, blocks[0].length), entry.bytes.subarray(0, entry.length));
    assert.equal(steps.appliesTo('_dead'), false);
  }
});

test('a record that asks for too much becomes one dead letter, from before its first split', () => {
  const list = (length: number) => Array.from({ length }, (_, index) => index);
  const cases: [StepSpec[], unknown, RegExp][] = [
    [[{ split: 'value' }], list(10_001), /at most 10000 records/],
    [
      [{ split: 'value' }, { split: 'value' }],
      list(101).map(() => list(100)),
      /steps\[2\].*at most 10000 records/,
    ],
    [[{ split: 'value.map(x, value)' }], list(400), /at most 256 KiB/],
    [[{ split: 'value' }, { map: `"${'x'.repeat(1000)}"` }], list(400), /at most 256 KiB/],
    [[{ map: 'value.map(x, value)' }], list(400), /larger than 64 KiB/],
    [
      [{ split: 'value' }, { drop: 'value.all(a, value.all(b, a + b >= 0))' }],
      list(9).map(() => list(500)),
      /work/,
    ],
  ];
  for (const [specs, value, reason] of cases) {
    const text = JSON.stringify(value);
    const { kept, dead } = run([{ drop: 'false' }, ...specs], entryOf([text]));
    assert.deepEqual([kept.length, dead.length, dead[0].cause.step], [0, 1, 1]);
    assert.match(dead[0].cause.reason, reason);
    assert.equal(String(dead[0].original.value), text);
  }
  assert.equal(run([{ split: 'value' }], entryOf([JSON.stringify(list(10_000))])).kept.length, 10_000);
  const headers = [['big', Buffer.alloc(10_000)] as const];
  const copies = run([{ split: 'value' }], entryOf([JSON.stringify(list(100))], {}, { headers }));
  assert.match(copies.dead[0].cause.reason, /at most 256 KiB/);
});

test('a small memory limit lowers what one record may build', () => {
  const entry = entryOf([`[${'{},'.repeat(80_000)}0]`]);
  const { dead } = run([{ map: 'size(value)' }], entry, { memoryLimitBytes: 100_000_000 });
  assert.match(dead[0].cause.reason, /more than 1000000 units of work/);
  assert.deepEqual(run([{ map: 'size(value)' }], entry).values, ['80001']);
});

test('a sub-block ends after much work, even when it holds nothing', () => {
  const text = JSON.stringify(Array.from({ length: 600 }, () => 1));
  const { blocks, records } = run(
    [{ drop: 'value.all(a, value.all(b, a == b))' }],
    entryOf([text, text, text]),
  );
  assert.deepEqual([blocks.length, records.length], [3, 0]);
});

test('sub-blocks of any size give the same records', () => {
  const specs = [{ drop: 'size(value) == 1' }, { split: 'value' }, { route: '"t" + string(6 / value)' }];
  const describe = ({ records }: ReturnType<typeof run>) =>
    records.map(({ label, value, key, headers }) => [label.name, String(value), key, headers]);
  for (let seed = 0; seed < 50; seed++) {
    const random = seeded(seed);
    const entry = new EntryWriter();
    for (let runs = 1 + random.below(4); runs > 0; runs--) {
      const attributes = () => (random.chance(0.4) ? { key: random.bytes(2) } : undefined);
      entry.beginRun(
        new Label({ name: random.pick(['a', 'b']), contentType: 'application/json' }),
        attributes(),
      );
      for (let count = random.below(8); count > 0; count--) {
        const list = Array.from({ length: random.below(4) }, () => random.below(4));
        entry.addRecord(Buffer.from(JSON.stringify(list)), attributes());
      }
    }
    const budgetBytes = 1 + random.below(300);
    const cut = run(specs, entry, { budgetBytes });
    assert.deepEqual(describe(cut), describe(run(specs, entry)), `seed ${seed}`);
    for (const block of cut.blocks.slice(0, -1)) assert.ok(block.length >= budgetBytes);
    for (const block of cut.blocks) assert.ok(block.length < budgetBytes + 1000);
  }
});

test('stepProblems names each bad step, and compileSteps refuses it', () => {
  const specs = [
    { drop: 'value.a == 1' },
    { drop: 'topic' },
    { split: 'key' },
    { route: '"_dead"' },
    { route: "'a b'" },
    { map: '{"a": }' },
    { deadLetter: 'headers.a > 1' },
  ];
  const expected = [
    [1, 'drop', /must give a bool, not string/],
    [2, 'split', /must give a list, not string/],
    [3, 'route', /no step may route to _dead/],
    [4, 'route', /not a topic name/],
    [5, 'map', /at character 7/],
    [6, 'deadLetter', /no such overload: string > int/],
  ] as const;
  const problems = stepProblems(specs);
  assert.deepEqual(
    problems.map(({ path }) => path),
    expected.map(([index, kind]) => [index, kind]),
  );
  for (const [index, problem] of problems.entries()) assert.match(problem.message, expected[index][2]);
  assert.throws(() => compileSteps(specs, LIMITS), /^Error: steps\[1\]\.drop: /);
});

test('the parts of a record count against requestBytes by their own size, however a map makes them', () => {
  const items = Array.from({ length: 500 }, (_, id) => ({ id, secret: 'hush' }));
  const entry = () => entryOf([JSON.stringify(items)]);
  for (const map of ['value.without(["secret"])', '{"id": value.id}']) {
    const { values, dead } = run([{ split: 'value' }, { map }], entry());
    assert.deepEqual(
      dead.map(({ cause }) => cause.reason),
      [],
    );
    assert.deepEqual(
      values,
      items.map(({ id }) => `{"id":${id}}`),
    );
  }
  const { kept, dead } = run(
    [{ split: 'value' }, { map: `value.set("more", "${'x'.repeat(600)}")` }],
    entry(),
  );
  assert.equal(kept.length, 0);
  assert.match(dead[0].cause.reason, /may take at most 256/);
});
