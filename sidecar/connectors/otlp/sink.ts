// An export goes out as it came. When many wait, those in protobuf share a request: protobuf messages
// that follow each other are one message, so merging them needs no decoding.
import { endpointUrl, type OtlpSinkSpec } from '../../../crds/connectors/otlp.ts';
import { NO_BYTES } from '../../base/bytes.ts';
import { Throttle } from '../../base/throttle.ts';
import type { LogRecord } from '../../record/entry.ts';
import { jsonToProtobuf } from '../../codec/otlp/from-json.ts';
import { decodeResponse } from '../../codec/otlp/response.ts';
import { type Encoding, encodingOf, SIGNALS, type Signal, signalOfTopic } from '../../codec/otlp/signal.ts';
import { divideOtlp } from '../../codec/otlp/text.ts';
import { protobufToJson } from '../../codec/otlp/to-json.ts';
import { isWholeMessage, MalformedError } from '../../codec/protobuf/reader.ts';
import { WireWriter } from '../../codec/protobuf/writer.ts';
import { BatchParts } from '../../sdk/batch-parts.ts';
import { redactUrl } from '../../net/http/client.ts';
import type { wrapAsLogs } from './wrap.ts';
import { openTransport, type Transport } from './transport.ts';
import type { OpenSink, SendResult, Sink, SinkContext } from '../../sdk/sink.ts';

/** Fewer gain little from merging, and sent alone, a partial success points at just one of them. */
const MERGED_EXPORTS_MIN = 4;
/** After a partial success, exports go alone for this long, for the same reason. */
const UNMERGED_MS = 10 * 60_000;
const WARNING_INTERVAL_MS = 60_000;
const WRAPPED_RECORDS_MAX = 1000;
const [LOGS] = SIGNALS;

/** The exports of one request. Where there are several, all are protobuf. */
interface Request {
  signal: Signal | undefined;
  records: LogRecord[];
  /** They are not exports, and go as the log records of one. */
  areWrapped?: boolean;
}

export const open: OpenSink<'otlp'> = async (spec, context) => {
  const otlp = spec.otlp;
  const url = endpointUrl(otlp) as URL;
  const transport = await openTransport(otlp, url, context);
  const wrap = otlp.wrapAsLogs ? (await import('./wrap.ts')).wrapAsLogs : undefined;
  return new OtlpSink(otlp, redactUrl(url), transport, context.logger.child({ sink: spec.name }), wrap);
};

class OtlpSink implements Sink {
  readonly concurrency: number;
  readonly batchRecordsMax: number;
  readonly batchBytesMax = 512 * 1024;
  readonly divide = divideOtlp;
  readonly keepsPartOfRejected = true;
  readonly #endpoint: string;
  readonly #transport: Transport;
  readonly #logger: SinkContext['logger'];
  readonly #encoding: Encoding | undefined;
  readonly #wrap: typeof wrapAsLogs | undefined;
  readonly #exportsMax: number;
  readonly #parts = new BatchParts<Request>(
    (records) => this.#requestsOf(records),
    (request, abort) => this.#sendRequest(request, abort),
    1,
  );
  readonly #warnings = new Throttle(WARNING_INTERVAL_MS);
  #mergeFromMs = 0;

  constructor(
    spec: OtlpSinkSpec,
    endpoint: string,
    transport: Transport,
    logger: SinkContext['logger'],
    wrap: typeof wrapAsLogs | undefined,
  ) {
    this.concurrency = spec.concurrency;
    this.batchRecordsMax = wrap ? WRAPPED_RECORDS_MAX : spec.batchRecords;
    this.#exportsMax = spec.batchRecords;
    this.#wrap = wrap;
    this.#endpoint = endpoint;
    this.#transport = transport;
    this.#logger = logger;
    this.#encoding = spec.protocol === 'grpc' ? 'protobuf' : spec.encoding;
  }

  send(records: readonly LogRecord[], abort: AbortSignal): Promise<SendResult> {
    return this.#parts.send(records, abort);
  }

  async close(): Promise<void> {
    this.#transport.close();
  }

  /** The exports of each signal stay in order. */
  #requestsOf(batch: readonly LogRecord[]): Request[] {
    const merging = performance.now() >= this.#mergeFromMs;
    const requests: Request[] = [];
    const growing = new Map<Signal | undefined, Request | undefined>();
    const wrapped: LogRecord[] = [];
    for (const record of batch) {
      const signal = signalOfTopic(record.label.name);
      if (this.#wrap && !(signal && record.label.space === 'topic' && encodingOf(record.contentType))) {
        wrapped.push(record);
        continue;
      }
      // One that is cut short, which only the ordinary routes let in, would swallow the next.
      const merges =
        merging && encodingOf(record.contentType) === 'protobuf' && isWholeMessage(record.value ?? NO_BYTES);
      const request = (merges && growing.get(signal)) || { signal, records: [] };
      if (request.records.push(record) === 1) requests.push(request);
      growing.set(signal, merges && request.records.length < this.#exportsMax ? request : undefined);
    }
    const exports = requests.flatMap(({ signal, records }): Request | Request[] =>
      records.length >= MERGED_EXPORTS_MIN
        ? { signal, records }
        : records.map((one) => ({ signal, records: [one] })),
    );
    return wrapped.length > 0 ? [...exports, { signal: LOGS, records: wrapped, areWrapped: true }] : exports;
  }

  async #sendRequest({ signal, records, areWrapped }: Request, abort: AbortSignal): Promise<SendResult> {
    const stored = areWrapped ? 'protobuf' : encodingOf(records[0].contentType);
    if (!signal || !stored)
      return { outcome: 'rejected', reason: 'the record is not OTLP in protobuf or JSON' };
    const encoding = this.#encoding ?? stored;
    const values = records.map(({ value }) => value ?? NO_BYTES);
    const merged = new WireWriter();
    if (areWrapped) this.#wrap?.(records, merged);
    else if (values.length > 1) {
      merged.ensure(values.reduce((sum, { length }) => sum + length, 0));
      for (const value of values) merged.raw(value);
    }
    let body = areWrapped || values.length > 1 ? merged.view() : values[0];
    try {
      if (encoding !== stored) body = convert(signal, body, encoding);
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      return { outcome: 'rejected', reason: error.message };
    }
    const reply = await this.#transport.export(signal, encoding, body, abort);
    if ('outcome' in reply) return reply;
    // Only now is it certain that nothing still reads it.
    merged.release();

    if (!reply.body)
      return this.#keep(records, 'with a reply too long to read, which may be a partial success');
    const partial = decodeResponse(signal, reply.encoding, reply.body);
    if (!partial) return { outcome: 'delivered' };
    const message = this.#transport.excerpt(partial.message);
    if (partial.rejectedItems <= 0) {
      this.#warn(message);
      return { outcome: 'delivered' };
    }
    return this.#keep(records, `but for ${partial.rejectedItems} ${signal.items}: ${message}`);
  }

  /** The request must not be sent again, and the reply does not say which items were refused: keep all. */
  #keep(records: readonly LogRecord[], how: string): SendResult {
    this.#mergeFromMs = performance.now() + UNMERGED_MS;
    const what = records.length > 1 ? `a request of ${records.length} exports` : 'this export';
    const reason = `${this.#endpoint} took ${what} ${how}`;
    return { outcome: 'delivered', partly: true, rejected: records.map((_, index) => ({ index, reason })) };
  }

  #warn(warning: string): void {
    if (!this.#warnings.allows()) return;
    this.#logger.warn({ warning }, 'the OTLP endpoint sent a warning');
  }
}

function convert(signal: Signal, body: Buffer, to: Encoding): Buffer {
  if (to === 'json') return Buffer.from(protobufToJson(signal, body));
  const output = new WireWriter();
  jsonToProtobuf(signal, body, 0, body.length, output);
  return output.finish();
}
