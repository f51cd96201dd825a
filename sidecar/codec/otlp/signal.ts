export const PROTOBUF_TYPE = 'application/x-protobuf';
export const JSON_TYPE = 'application/json';

export type Encoding = 'protobuf' | 'json';
export const CONTENT_TYPES: Record<Encoding, string> = { protobuf: PROTOBUF_TYPE, json: JSON_TYPE };

/** Logs, traces or metrics, with the names that each goes by. */
export interface Signal {
  topic: string;
  httpPath: string;
  /** The gRPC service, whose one method is `Export`. */
  service: string;
  /** The package of that service, and the word that its messages' names share. */
  package: string;
  word: string;
  /** What an export is a list of, for messages, and the field that counts those refused. */
  items: string;
  rejectedField: string;
}

function signal(name: string, word: string, items: string, rejectedField: string): Signal {
  const collector = `opentelemetry.proto.collector.${word.toLowerCase()}.v1`;
  return {
    topic: `otlp.${name}`,
    httpPath: `/v1/${name}`,
    service: `${collector}.${word}Service`,
    package: collector,
    word,
    items,
    rejectedField,
  };
}

export const SIGNALS: readonly Signal[] = [
  signal('logs', 'Logs', 'log records', 'rejectedLogRecords'),
  signal('traces', 'Trace', 'spans', 'rejectedSpans'),
  signal('metrics', 'Metrics', 'data points', 'rejectedDataPoints'),
];

/** The signal of `otlp.logs`, and of a topic under it such as `otlp.logs.audit`. */
export function signalOfTopic(name: string): Signal | undefined {
  if (!name.startsWith('otlp.')) return undefined;
  return SIGNALS.find(({ topic }) => name === topic || name.startsWith(`${topic}.`));
}

export function encodingOf(contentType: string): Encoding | undefined {
  if (contentType === PROTOBUF_TYPE) return 'protobuf';
  const essence = contentType.split(';', 1)[0].trim().toLowerCase();
  if (essence === PROTOBUF_TYPE || essence === 'application/protobuf') return 'protobuf';
  return essence === JSON_TYPE ? 'json' : undefined;
}
