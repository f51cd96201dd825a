import { toBytes, toMilliseconds } from '../../../crds/units.ts';
import { NO_BYTES } from '../../base/bytes.ts';
import type { LogRecord } from '../../record/entry.ts';
import { HttpClient, REJECTIONS } from '../../net/http/client.ts';
import type { Headers } from '../../net/http/transports.ts';
import { encodeArray, envelopeOf } from '../../codec/text/lines.ts';
import type { OpenSink, SendResult, Sink, SinkContext } from '../../sdk/sink.ts';
import { divideExport, lineSender, sendAsText, textFormOf, withOtlpLoaded } from '../../sdk/text-form.ts';
import { type Signer, signerOf } from './sign.ts';

const PRINTABLE_ASCII = /^[ -~]*$/;
const HEADER_NAME = /^[!#$%&'*+.^_`|~0-9a-z-]+$/;
/** These describe the connection that a record came on, or are Weir's to set. */
const UNFORWARDED_HEADERS = new Set([
  'connection',
  'content-encoding',
  'content-length',
  'content-type',
  'expect',
  'host',
  'idempotency-key',
  'keep-alive',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
  'weir-key',
  'weir-stream',
  'weir-tombstone',
  'weir-topic',
]);
/** With a record's own type and headers on the request, 415 and 431 are about the record too. */
const SINGLE_REJECTIONS = [...REJECTIONS, 415, 431];

export const open: OpenSink<'http'> = async (spec, context) => {
  const http = spec.http;
  const url = new URL(http.url);
  const timeoutMs = toMilliseconds(http.timeout);
  const sign = signerOf(http.sign, context);
  const { tls, proxy, compression } = http;
  const client = new HttpClient(
    { headers: http.headers, tls, proxy, compression, timeoutMs },
    context.secrets,
  );
  const usual = http.format === 'single' && !http.envelope ? SINGLE_REJECTIONS : REJECTIONS;
  const rejections = [...usual, ...(http.rejectOn ?? [])];
  const common = { concurrency: http.concurrency, close: async () => client.close() };

  if (http.format === 'single')
    return { ...common, ...singleSink(client, url, http.envelope, context.runs, sign, rejections) };

  const headers = { 'content-type': http.format === 'json' ? 'application/json' : 'application/x-ndjson' };
  const post = async (body: Buffer, signal: AbortSignal): Promise<SendResult> =>
    client.classify(
      await client.request({ method: 'POST', url, headers: sign(headers, body), body, signal }),
      rejections,
    );
  return {
    ...common,
    batchRecordsMax: http.batchRecords,
    batchWaitMs: http.batchWait === undefined ? undefined : toMilliseconds(http.batchWait),
    batchBytesMax: Math.max(toBytes(http.batchBytes), 1),
    ...(http.format === 'json'
      ? { send: sendAsText(encodeArray, http.envelope, post) }
      : lineSender(http.envelope, post)),
    divide: divideExport,
  };
};

function singleSink(
  client: HttpClient,
  url: URL,
  envelope: boolean,
  runs: SinkContext['runs'],
  sign: Signer,
  rejections: readonly number[],
): Omit<Sink, 'concurrency' | 'close'> {
  // The parts of a divided record share its place in the log, and each needs a key of its own.
  const partKeys = new WeakMap<Buffer, string>();
  const keyOf = (record: LogRecord): string =>
    (record.value && partKeys.get(record.value)) ?? runs.recordId(record);
  return {
    batchRecordsMax: 1,
    batchBytesMax: 1,
    send: withOtlpLoaded(async ([record], signal) => {
      const own: Headers = envelope ? { 'content-type': 'application/json' } : headersOf(record);
      const body = envelope ? envelopeOf(textFormOf(record)) : (record.value ?? NO_BYTES);
      const id = (own['idempotency-key'] = keyOf(record));
      const headers = sign(own, body, id);
      const reply = await client.request({ method: 'POST', url, headers, body, signal });
      return client.classify(reply, rejections);
    }),
    divide(record) {
      const parts = divideExport(record);
      for (const [place, { value }] of parts?.entries() ?? []) {
        if (value) partKeys.set(value, `${keyOf(record)}.${place}`);
      }
      return parts;
    },
  };
}

function headersOf({ label, key, headers, contentType, value }: LogRecord): Headers {
  const all: Headers = headers.length > 0 ? forwardedOf(headers) : {};
  all['content-type'] = textValue(contentType || 'application/octet-stream');
  all[label.space === 'stream' ? 'weir-stream' : 'weir-topic'] = textValue(label.name);
  if (key) all['weir-key'] = headerValue(key);
  if (!value) all['weir-tombstone'] = 'true';
  return all;
}

function forwardedOf(headers: LogRecord['headers']): Headers {
  const all: Headers = Object.create(null);
  for (const [given, bytes] of headers) {
    const name = given.toLowerCase();
    if (!HEADER_NAME.test(name) || UNFORWARDED_HEADERS.has(name)) continue;
    all[name] = name in all ? [all[name], headerValue(bytes)].flat() : headerValue(bytes);
  }
  return all;
}

function textValue(text: string): string {
  return PRINTABLE_ASCII.test(text) ? text : headerValue(Buffer.from(text));
}

/** Byte for byte, except that a control character, which could end the line, is percent-encoded. */
function headerValue(bytes: Buffer | null): string {
  return (bytes?.toString('latin1') ?? '').replace(/[^\t -~\x80-\xff]/g, encodeURIComponent);
}
