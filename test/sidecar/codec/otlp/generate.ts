// Random exports that use every field of the schema, in OTLP/JSON form.
import { type FieldRow, jsonNameOf, PACKAGES } from '../../../../sidecar/codec/otlp/schema.ts';
import type { Signal } from '../../../../sidecar/codec/otlp/signal.ts';
import type { Random } from '../../../support/random.ts';

const MESSAGES: Record<string, FieldRow[]> = Object.assign(
  {},
  ...Object.values(PACKAGES).map((each) => each.messages),
);
const ENUMS: Record<string, string[]> = Object.assign(
  {},
  ...Object.values(PACKAGES).map((each) => each.enums),
);
const PIECES = [
  'a',
  'text',
  ' ',
  '"',
  '\\',
  '\n',
  '\u0000',
  '\u001f',
  '!#[]',
  '\u007f',
  'é',
  '€',
  '😀',
  'x'.repeat(70),
];

function scalar(random: Random, type: string) {
  const bits = (count: number) =>
    random.bytes(8).readBigUInt64LE() >> BigInt(64 - count + random.below(count));
  const signed = (count: number) => (random.chance(0.5) ? bits(count - 1) : -bits(count - 1) - 1n);
  if (ENUMS[type]) return random.below(ENUMS[type].length);
  return {
    string: () => Array.from({ length: random.below(6) }, () => random.pick(PIECES)).join(''),
    bytes: () => random.bytes(random.below(9)).toString('base64'),
    traceId: () => random.bytes(16).toString('hex'),
    spanId: () => random.bytes(8).toString('hex'),
    bool: () => random.chance(0.5),
    double: () => random.pick(['NaN', 'Infinity', '-Infinity', 0, 5e-324, -1e21, random.fraction() * 1e6]),
    uint32: () => Number(bits(32)),
    fixed32: () => Number(bits(32)),
    sint32: () => Number(signed(32)),
    uint64: () => String(bits(64)),
    fixed64: () => String(bits(64)),
    int64: () => String(signed(64)),
    sfixed64: () => String(signed(64)),
  }[type]?.();
}

function message(random: Random, name: string, depth: number): object {
  const rows = MESSAGES[name];
  const choices = rows.filter((row) => row[3] === 'oneof');
  const chosen = random.pick(choices);
  const entries = rows.flatMap((row) => {
    const [, field, type, rule] = row;
    const structural = /^(Resource.|Scope.|LogRecord|Span$|Metric$)|DataPoint$/.test(type);
    if (rule === 'oneof' ? row !== chosen : !structural && random.chance(0.4)) return [];
    if (depth > 11 && MESSAGES[type]) return [];
    // Weir takes a log's id of any length, but the Collector does not.
    const strict = type === 'id' ? jsonNameOf(field) : type;
    const value = () => (MESSAGES[type] ? message(random, type, depth + 1) : scalar(random, strict));
    return [
      [jsonNameOf(field), rule === 'repeated' ? Array.from({ length: 1 + random.below(2) }, value) : value()],
    ];
  });
  return Object.fromEntries(entries);
}

export function randomExport(random: Random, signal: Signal) {
  return message(random, `Export${signal.word}ServiceRequest`, 0);
}

/** Each item of an export, together with everything that stands around it. */
export function itemsInContext(group: object): object[] {
  const lists = /^(resource|scope)(Logs|Spans|Metrics)$|^metrics$/;
  const data = /^(gauge|sum|histogram|exponentialHistogram|summary)$/;
  return Object.entries(group).flatMap(([name, value]) => {
    let inner: object[] = [];
    if (/^(logRecords|spans|dataPoints)$/.test(name)) inner = value;
    else if (lists.test(name)) inner = value.flatMap(itemsInContext);
    else if (data.test(name)) inner = itemsInContext(value);
    return inner.map((item) => ({ ...group, [name]: item }));
  });
}
