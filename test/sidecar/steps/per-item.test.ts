import assert from 'node:assert/strict';
import { test } from 'node:test';
import { step as stepSchema } from '../../../crds/step.ts';
import { readMessage } from '../../../sidecar/cel/from-otlp.ts';
import { refillBudget } from '../../../sidecar/cel/budget.ts';
import { writeMessage } from '../../../sidecar/cel/to-otlp.ts';
import { listItems, writeItems } from '../../../sidecar/codec/otlp/items.ts';
import type { Signal } from '../../../sidecar/codec/otlp/signal.ts';
import type { MessageType } from '../../../sidecar/codec/otlp/types.ts';
import { validateExport } from '../../../sidecar/codec/otlp/validate.ts';
import { WireReader } from '../../../sidecar/codec/protobuf/reader.ts';
import { WireWriter } from '../../../sidecar/codec/protobuf/writer.ts';
import type { LogRecord } from '../../../sidecar/record/entry.ts';
import {
  fromProtobuf,
  LOGS,
  logBodies,
  logsExport,
  METRICS,
  TRACES,
  toProtobuf,
} from '../../support/otlp.ts';
import { seeded } from '../../support/random.ts';
import { startReceiver } from '../../support/receiver.ts';
import { entryOf, run } from '../../support/steps.ts';
import { until } from '../../support/wait.ts';
import { freePort, startWeir } from '../../support/weir.ts';
import { randomExport } from '../codec/otlp/generate.ts';

const text = (key: string, stringValue: string) => ({ key, value: { stringValue } });
const line = (body: string, severityNumber: number, ...attributes: object[]) => ({
  severityNumber,
  body: { stringValue: body },
  attributes,
});
const service = (name: string, ...logRecords: object[]) => ({
  resource: { attributes: [text('service.name', name)] },
  scopeLogs: [{ scope: { name: 'app' }, logRecords }],
});
const SHOP = {
  resourceLogs: [
    service('shop', line('a', 5), line('b', 9, text('password', 'x'), text('user', 'ann')), line('c', 17)),
    service('probe', line('d', 9)),
  ],
};

const exportOf = (signal: Signal, content: object | Buffer) =>
  entryOf([Buffer.isBuffer(content) ? content : toProtobuf(signal, content)], {
    name: signal.topic,
    contentType: 'application/x-protobuf',
  });
const bodies = ({ value }: LogRecord) => logBodies(fromProtobuf(LOGS, value as Buffer));
const perItem = (...steps: object[]) => steps.map((step) => ({ perItem: true, ...step }));

const CLEAN = perItem(
  { drop: 'value.severityNumber < 9 || resource.attributes["service.name"] == "probe"' },
  { map: 'value.remove("attributes.password").set("attributes.scope", scope.name)' },
);
const CLEANED = {
  resourceLogs: [
    service(
      'shop',
      line('b', 9, text('user', 'ann'), text('scope', 'app')),
      line('c', 17, text('scope', 'app')),
    ),
  ],
};

test('items are dropped and changed between a real source and sink, in protobuf and in JSON', async (t) => {
  const [port, receiver] = await Promise.all([freePort(), startReceiver(t)]);
  const weir = await startWeir(t, {
    sources: [{ name: 'web', http: { port } }],
    steps: CLEAN,
    sinks: [{ name: 'out', otlp: { endpoint: receiver.url, concurrency: 1 } }],
  });
  for (const [type, body] of [
    ['application/x-protobuf', toProtobuf(LOGS, SHOP)],
    ['application/json', JSON.stringify(SHOP)],
  ] as const) {
    const response = await fetch(`http://127.0.0.1:${port}/v1/logs`, {
      method: 'POST',
      headers: { 'content-type': type },
      body,
    });
    assert.equal(response.status, 200);
  }
  await until('both arrive', () => receiver.requests.length === 2);
  assert.deepEqual(fromProtobuf(LOGS, receiver.requests[0].body), CLEANED);
  assert.deepEqual(JSON.parse(receiver.requests[1].body.toString()), CLEANED);
  await until('the items are counted', async () => (await weir.status()).steps[0].dropped === 4);
});

test('an export in which no item changes keeps its bytes, and other records pass', () => {
  const steps = perItem({ drop: 'value.severityNumber > 20' }, { map: 'value' });
  const json = JSON.stringify({ ...SHOP, unknown: 1 }, null, 1);
  assert.deepEqual(run(steps, entryOf([json], { name: 'otlp.logs' })).values, [json]);
  assert.deepEqual(run(perItem({ drop: 'true' }), entryOf(['{}'])).values, ['{}']);
  assert.deepEqual(run(perItem({ drop: 'true' }), exportOf(LOGS, SHOP)).records, []);
});

test('a changed item keeps its unknown fields, and text that is not UTF-8', () => {
  const nest = (field: number, inner: Buffer) => new WireWriter().delimited(field, inner).finish();
  const odd = Buffer.from([0xff, 0xfe]);
  const attribute = new WireWriter().text(1, 'raw').delimited(2, nest(1, odd)).finish();
  const item = new WireWriter()
    .text(99, 'future')
    .delimited(6, attribute)
    .delimited(5, nest(1, odd))
    .finish();
  const { kept } = run(
    perItem({ map: 'value.set("attributes.env", "prod")' }),
    exportOf(LOGS, nest(1, nest(2, nest(2, item)))),
  );
  assert.ok(kept[0].value?.includes(item) && kept[0].value.includes('prod'));
});

test('failed items become a dead letter of their own, and its replay resumes at that step', () => {
  const steps = perItem(
    { deadLetter: 'value.body == "d"' },
    { map: 'value.set("body", value.attributes.user)' },
  );
  const { kept, dead, steps: compiled } = run(steps, exportOf(LOGS, SHOP));
  assert.deepEqual(kept.map(bodies), [['ann']]);
  assert.deepEqual(
    dead.map(({ cause, original }) => [cause.reason, bodies(original)]),
    [
      ['steps[1].map failed: No such key: user', ['a', 'c']],
      ['matched "value.body == \\"d\\""', ['d']],
    ],
  );
  assert.deepEqual(
    compiled.status().map(({ records, deadLetters }) => [records, deadLetters]),
    [
      [4, 1],
      [3, 2],
    ],
  );
  const mended = perItem({ drop: 'true' }, { map: 'value.set("body", value.body + "!")' });
  const replayed = run(mended, exportOf(LOGS, dead[0].original.value as Buffer), { firstStep: 1 });
  assert.deepEqual(replayed.kept.map(bodies), [['a!', 'c!']]);
});

test('items are routed apart, and repeats among them dropped', () => {
  const route = 'value.severityNumber > 16 ? "alerts" : value.body == "a" ? "otlp.logs.debug" : topic';
  const { kept } = run(perItem({ dedupe: 'value.severityNumber' }, { route }), exportOf(LOGS, SHOP));
  assert.deepEqual(
    kept.map(({ label }) => label.name),
    ['otlp.logs.debug', 'otlp.logs', 'alerts'],
  );
  assert.deepEqual(kept.slice(0, 2).map(bodies), [['a'], ['b']]);
  assert.deepEqual(logBodies(JSON.parse(String(kept[2].value))), ['c']);
});

test('spans and data points have their own fields, with defaults, and a point sees its metric', () => {
  const spans = [
    { name: 'fast', endTimeUnixNano: '5' },
    { name: 'bad', status: { code: 2 }, spanId: '00000000000000ab' },
  ];
  const traces = run(
    perItem(
      { drop: 'value.status.code != 2 && value.endTimeUnixNano - value.startTimeUnixNano < 10' },
      { map: 'value.merge({"name": value.spanId, "endTimeUnixNano": timestamp(1)})' },
    ),
    exportOf(TRACES, { resourceSpans: [{ scopeSpans: [{ spans }] }] }),
  );
  assert.deepEqual(
    fromProtobuf(TRACES, traces.kept[0].value as Buffer).resourceSpans[0].scopeSpans[0].spans,
    [{ ...spans[1], name: '00000000000000ab', endTimeUnixNano: '1000000000' }],
  );
  const sum = { name: 'sent', sum: { isMonotonic: true, dataPoints: [{ asInt: '7' }, { asInt: '0' }] } };
  const metrics = run(
    perItem({
      drop: 'metric.type == "gauge" || (metric.name == "sent" && metric.isMonotonic && value.asInt == 0)',
    }),
    exportOf(METRICS, {
      resourceMetrics: [{ scopeMetrics: [{ metrics: [{ gauge: { dataPoints: [{}] } }, sum] }] }],
    }),
  );
  assert.deepEqual(
    fromProtobuf(METRICS, metrics.kept[0].value as Buffer).resourceMetrics[0].scopeMetrics[0].metrics,
    [{ name: 'sent', sum: { isMonotonic: true, dataPoints: [{ asInt: '7' }] } }],
  );
});

test('a result that OTLP cannot hold, or a record that is no export, fails with the cause', () => {
  for (const [map, cause] of [
    ['value.set("env", "prod")', /a LogRecord has no field "env"; your own fields go under attributes/],
    ['value.set("severityNumber", "high")', /severityNumber must be an int, not string/],
    ['value.set("timeUnixNano", -1)', /timeUnixNano cannot be -1/],
    ['value.set("traceId", "xyz")', /hex digits/],
    ['value.body', /the result must be a map, not string/],
    [`value.set("body", parseJson("${'['.repeat(60)}${']'.repeat(60)}"))`, /nested too deeply/],
  ] as const) {
    const { kept, dead } = run(perItem({ map }), exportOf(LOGS, SHOP));
    assert.deepEqual([kept.length, dead.length], [0, 1]);
    assert.match(dead[0].cause.reason, cause);
  }
  assert.match(run(CLEAN, exportOf(LOGS, Buffer.from([0x0a, 9]))).dead[0].cause.reason, /malformed protobuf/);
  const many = {
    resourceLogs: [{ scopeLogs: [{ logRecords: Array.from({ length: 200_001 }, () => ({})) }] }],
  };
  assert.match(run(CLEAN, exportOf(LOGS, many)).dead[0].cause.reason, /more than 200000 log records/);
  assert.throws(() => stepSchema.parse({ perItem: true, split: 'value' }), /cannot be perItem/);
});

test('an export that outgrows a record is cut, and a large one does not run out of budget', () => {
  const lines = Array.from({ length: 1000 }, (_, index) => `${index}`);
  const map = `value.set("attributes.padding", "${'x'.repeat(150)}")`;
  const { kept, dead } = run(perItem({ map }), exportOf(LOGS, logsExport(lines)), {
    memoryLimitBytes: 5 << 20,
  });
  assert.deepEqual([kept.length, dead.length, kept.flatMap(bodies)], [4, 0, lines]);
  const huge = run(
    perItem({ map: 'value.body == "b" ? value.set("body", key + key) : value' }),
    entryOf(
      [toProtobuf(LOGS, SHOP)],
      { name: 'otlp.logs', contentType: 'application/x-protobuf' },
      { key: Buffer.alloc(40_000, 'k') },
    ),
  );
  assert.deepEqual(
    [huge.kept.flatMap(bodies), huge.dead.map(({ original }) => bodies(original))],
    [['a', 'c', 'd'], [['b']]],
  );
});

test('any item, written from its value, reads back the same, and any selection is a valid export', () => {
  const random = seeded(1);
  let seen = 0;
  for (let round = 0; round < 300; round++) {
    const signal = random.pick([LOGS, TRACES, METRICS]);
    const bytes = toProtobuf(signal, randomExport(random, signal));
    const items = listItems(signal, bytes, 0, bytes.length);
    assert.equal(items.length, validateExport(signal, bytes));
    for (const { field, start, end } of items) {
      refillBudget();
      const type = field.message as MessageType;
      const value = readMessage(new WireReader(bytes, start), type, end);
      const output = new WireWriter();
      writeMessage(output, type, value);
      const again = output.finish();
      assert.deepEqual(readMessage(new WireReader(again), type, again.length), value);
      seen++;
    }
    const chosen = items.filter(() => random.chance(0.5));
    const output = new WireWriter();
    writeItems(chosen, output);
    const written = output.finish();
    const describe = (list: typeof items) =>
      list.map((item) => [
        item.bytes.subarray(item.start, item.end),
        item.group.details,
        item.group.parent?.details,
      ]);
    assert.equal(validateExport(signal, written), chosen.length);
    assert.deepEqual(describe(listItems(signal, written, 0, written.length)), describe(chosen));
  }
  assert.ok(seen > 100);
});
