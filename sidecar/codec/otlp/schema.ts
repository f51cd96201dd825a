// OTLP's messages by field number. Validation, both transcoders, splitting and reflection read this table.
import { SIGNALS } from './signal.ts';

/**
 * `type` is a scalar, `traceId`, `spanId`, `id` (of any length), or the name of an enum or a message.
 * `oneof` marks the members of a message's one choice.
 */
export type FieldRow = [number: number, name: string, type: string, rule?: 'repeated' | 'oneof' | 'optional'];

export interface Package {
  messages: Record<string, FieldRow[]>;
  /** Each value's number is its index. */
  enums?: Record<string, string[]>;
}

/** What an export is split by. */
export const ITEM_PATTERN = /^(LogRecord|Span|\w+DataPoint)$/;

export function jsonNameOf(name: string): string {
  return name.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
}

const attributes = (number: number): FieldRow => [number, 'attributes', 'KeyValue', 'repeated'];
const dropped = (number: number, what = 'attributes'): FieldRow => [
  number,
  `dropped_${what}_count`,
  'uint32',
];
const points = (kind: string): FieldRow => [1, 'data_points', `${kind}DataPoint`, 'repeated'];
const temporality: FieldRow = [2, 'aggregation_temporality', 'AggregationTemporality'];
const pointTimes: FieldRow[] = [
  [2, 'start_time_unix_nano', 'fixed64'],
  [3, 'time_unix_nano', 'fixed64'],
];
const prefixed = (prefix: string, names: string[]): string[] => names.map((name) => `${prefix}_${name}`);

/** Every signal groups its items by resource, and then by scope. */
function groups(plural: string, itemField: string, itemType: string): Package['messages'] {
  return {
    [`Resource${plural}`]: [
      [1, 'resource', 'Resource'],
      [2, `scope_${plural.toLowerCase()}`, `Scope${plural}`, 'repeated'],
      [3, 'schema_url', 'string'],
    ],
    [`Scope${plural}`]: [
      [1, 'scope', 'InstrumentationScope'],
      [2, itemField, itemType, 'repeated'],
      [3, 'schema_url', 'string'],
    ],
  };
}

const common: Package = {
  messages: {
    AnyValue: [
      [1, 'string_value', 'string', 'oneof'],
      [2, 'bool_value', 'bool', 'oneof'],
      [3, 'int_value', 'int64', 'oneof'],
      [4, 'double_value', 'double', 'oneof'],
      [5, 'array_value', 'ArrayValue', 'oneof'],
      [6, 'kvlist_value', 'KeyValueList', 'oneof'],
      [7, 'bytes_value', 'bytes', 'oneof'],
    ],
    ArrayValue: [[1, 'values', 'AnyValue', 'repeated']],
    KeyValueList: [[1, 'values', 'KeyValue', 'repeated']],
    KeyValue: [
      [1, 'key', 'string'],
      [2, 'value', 'AnyValue'],
    ],
    InstrumentationScope: [[1, 'name', 'string'], [2, 'version', 'string'], attributes(3), dropped(4)],
    EntityRef: [
      [1, 'schema_url', 'string'],
      [2, 'type', 'string'],
      [3, 'id_keys', 'string', 'repeated'],
      [4, 'description_keys', 'string', 'repeated'],
    ],
  },
};

const resource: Package = {
  messages: { Resource: [attributes(1), dropped(2), [3, 'entity_refs', 'EntityRef', 'repeated']] },
};

const SEVERITIES = ['TRACE', 'DEBUG', 'INFO', 'WARN', 'ERROR', 'FATAL'];

const logs: Package = {
  messages: {
    ...groups('Logs', 'log_records', 'LogRecord'),
    LogRecord: [
      [1, 'time_unix_nano', 'fixed64'],
      [2, 'severity_number', 'SeverityNumber'],
      [3, 'severity_text', 'string'],
      [5, 'body', 'AnyValue'],
      attributes(6),
      dropped(7),
      [8, 'flags', 'fixed32'],
      // An id of the wrong length means only that the record belongs to no trace.
      [9, 'trace_id', 'id'],
      [10, 'span_id', 'id'],
      [11, 'observed_time_unix_nano', 'fixed64'],
      [12, 'event_name', 'string'],
    ],
  },
  enums: {
    SeverityNumber: prefixed('SEVERITY_NUMBER', [
      'UNSPECIFIED',
      ...SEVERITIES.flatMap((name) => [name, `${name}2`, `${name}3`, `${name}4`]),
    ]),
  },
};

const spanContext: FieldRow[] = [
  [1, 'trace_id', 'traceId'],
  [2, 'span_id', 'spanId'],
  [3, 'trace_state', 'string'],
];

const trace: Package = {
  messages: {
    ...groups('Spans', 'spans', 'Span'),
    Span: [
      ...spanContext,
      [4, 'parent_span_id', 'spanId'],
      [5, 'name', 'string'],
      [6, 'kind', 'SpanKind'],
      [7, 'start_time_unix_nano', 'fixed64'],
      [8, 'end_time_unix_nano', 'fixed64'],
      attributes(9),
      dropped(10),
      [11, 'events', 'Event', 'repeated'],
      dropped(12, 'events'),
      [13, 'links', 'Link', 'repeated'],
      dropped(14, 'links'),
      [15, 'status', 'Status'],
      [16, 'flags', 'fixed32'],
    ],
    Event: [[1, 'time_unix_nano', 'fixed64'], [2, 'name', 'string'], attributes(3), dropped(4)],
    Link: [...spanContext, attributes(4), dropped(5), [6, 'flags', 'fixed32']],
    Status: [
      [2, 'message', 'string'],
      [3, 'code', 'StatusCode'],
    ],
  },
  enums: {
    SpanKind: prefixed('SPAN_KIND', ['UNSPECIFIED', 'INTERNAL', 'SERVER', 'CLIENT', 'PRODUCER', 'CONSUMER']),
    StatusCode: prefixed('STATUS_CODE', ['UNSET', 'OK', 'ERROR']),
  },
};

const metrics: Package = {
  messages: {
    ...groups('Metrics', 'metrics', 'Metric'),
    Metric: [
      [1, 'name', 'string'],
      [2, 'description', 'string'],
      [3, 'unit', 'string'],
      [5, 'gauge', 'Gauge', 'oneof'],
      [7, 'sum', 'Sum', 'oneof'],
      [9, 'histogram', 'Histogram', 'oneof'],
      [10, 'exponential_histogram', 'ExponentialHistogram', 'oneof'],
      [11, 'summary', 'Summary', 'oneof'],
      [12, 'metadata', 'KeyValue', 'repeated'],
    ],
    Gauge: [points('Number')],
    Sum: [points('Number'), temporality, [3, 'is_monotonic', 'bool']],
    Histogram: [points('Histogram'), temporality],
    ExponentialHistogram: [points('ExponentialHistogram'), temporality],
    Summary: [points('Summary')],
    NumberDataPoint: [
      ...pointTimes,
      [4, 'as_double', 'double', 'oneof'],
      [6, 'as_int', 'sfixed64', 'oneof'],
      [5, 'exemplars', 'Exemplar', 'repeated'],
      attributes(7),
      [8, 'flags', 'uint32'],
    ],
    HistogramDataPoint: [
      ...pointTimes,
      [4, 'count', 'fixed64'],
      [5, 'sum', 'double', 'optional'],
      [6, 'bucket_counts', 'fixed64', 'repeated'],
      [7, 'explicit_bounds', 'double', 'repeated'],
      [8, 'exemplars', 'Exemplar', 'repeated'],
      attributes(9),
      [10, 'flags', 'uint32'],
      [11, 'min', 'double', 'optional'],
      [12, 'max', 'double', 'optional'],
    ],
    ExponentialHistogramDataPoint: [
      attributes(1),
      ...pointTimes,
      [4, 'count', 'fixed64'],
      [5, 'sum', 'double', 'optional'],
      [6, 'scale', 'sint32'],
      [7, 'zero_count', 'fixed64'],
      [8, 'positive', 'Buckets'],
      [9, 'negative', 'Buckets'],
      [10, 'flags', 'uint32'],
      [11, 'exemplars', 'Exemplar', 'repeated'],
      [12, 'min', 'double', 'optional'],
      [13, 'max', 'double', 'optional'],
      [14, 'zero_threshold', 'double'],
    ],
    Buckets: [
      [1, 'offset', 'sint32'],
      [2, 'bucket_counts', 'uint64', 'repeated'],
    ],
    SummaryDataPoint: [
      ...pointTimes,
      [4, 'count', 'fixed64'],
      [5, 'sum', 'double'],
      [6, 'quantile_values', 'ValueAtQuantile', 'repeated'],
      attributes(7),
      [8, 'flags', 'uint32'],
    ],
    ValueAtQuantile: [
      [1, 'quantile', 'double'],
      [2, 'value', 'double'],
    ],
    Exemplar: [
      [2, 'time_unix_nano', 'fixed64'],
      [3, 'as_double', 'double', 'oneof'],
      [6, 'as_int', 'sfixed64', 'oneof'],
      [4, 'span_id', 'spanId'],
      [5, 'trace_id', 'traceId'],
      [7, 'filtered_attributes', 'KeyValue', 'repeated'],
    ],
  },
  enums: {
    AggregationTemporality: prefixed('AGGREGATION_TEMPORALITY', ['UNSPECIFIED', 'DELTA', 'CUMULATIVE']),
  },
};

function collector(word: string, items: string): Package {
  const plural = word === 'Trace' ? 'Spans' : word;
  return {
    messages: {
      [`Export${word}ServiceRequest`]: [
        [1, `resource_${plural.toLowerCase()}`, `Resource${plural}`, 'repeated'],
      ],
      [`Export${word}ServiceResponse`]: [[1, 'partial_success', `Export${word}PartialSuccess`]],
      [`Export${word}PartialSuccess`]: [
        [1, `rejected_${items.replace(' ', '_')}`, 'int64'],
        [2, 'error_message', 'string'],
      ],
    },
  };
}

/** A message's or an enum's name is unique across all of them. */
export const PACKAGES: Record<string, Package> = {
  'opentelemetry.proto.common.v1': common,
  'opentelemetry.proto.resource.v1': resource,
  'opentelemetry.proto.logs.v1': logs,
  'opentelemetry.proto.trace.v1': trace,
  'opentelemetry.proto.metrics.v1': metrics,
  ...Object.fromEntries(SIGNALS.map((signal) => [signal.package, collector(signal.word, signal.items)])),
};
