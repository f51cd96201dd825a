// OTLP/HTTP: POST /v1/logs, /v1/traces and /v1/metrics.
import type { WriteBatch } from '../../ingress/contracts.ts';
import { encodeResponse } from '../../codec/otlp/response.ts';
import {
  CONTENT_TYPES,
  type Encoding,
  encodingOf,
  JSON_TYPE,
  PROTOBUF_TYPE,
  SIGNALS,
} from '../../codec/otlp/signal.ts';
import { encodeStatus } from '../../codec/protobuf/status.ts';
import { ByteBuffer } from '../../base/byte-buffer.ts';
import { Problem } from '../../codec/problem.ts';
import { hasByteOrderMark } from '../../codec/text/split.ts';
import {
  convertToUtf8,
  detectEncoding,
  encodingNamed,
  parseMediaType,
  UTF8,
} from '../../codec/text/charset.ts';
import { codeOfHttpStatus } from '../../net/grpc/codes.ts';
import { Reply } from '../../net/http/reply.ts';
import type { Handler, RequestHead, Route } from '../../net/http/route.ts';
import type { SourceContext } from '../../sdk/source.ts';
import { ExportStore, type Stored } from './store.ts';

export function otlpRoutes(context: Pick<SourceContext, 'limits'>): Route[] {
  return SIGNALS.map((signal) => ({
    path: signal.httpPath,
    methods: ['POST'],
    plan(head, { tokenName }) {
      const encoding = requestEncoding(head);
      if (!encoding) throw new Problem(415, `expected the Content-Type ${PROTOBUF_TYPE} or ${JSON_TYPE}`);
      const store = new ExportStore(signal, encoding, tokenName, context.limits);
      const { charset } = parseMediaType(head.header('content-type') ?? '');
      return exportHandler(
        store,
        tokenName ?? signal.topic,
        encoding === 'json' ? encodingNamed(charset) : undefined,
      );
    },
    describe: statusReply,
  }));
}

function requestEncoding(head: RequestHead): Encoding | undefined {
  return encodingOf(head.header('content-type') ?? '');
}

/** Its state is the count of rejected items. `charset` is given for JSON. */
function exportHandler(store: ExportStore, producer: string, charset: string | undefined): Handler<number> {
  const { signal, encoding } = store;
  const headers = { 'content-type': CONTENT_TYPES[encoding] };
  const success = new Reply(200, headers, encodeResponse(signal, encoding));
  return {
    producer,
    serve(exchange, body, start, end) {
      const sent = body.subarray(start, end);
      const { rejectedItems, refusal } = charset
        ? addText(store, exchange.batch, sent, charset)
        : store.add(exchange.batch, sent);
      exchange.state = rejectedItems;
      if (refusal) exchange.refuse(refusal);
      else exchange.commit();
    },
    settle(exchange, refusal) {
      if (refusal) return exchange.refuse(refusal);
      if (exchange.state === 0) return exchange.reply(success);
      const partial = { rejectedItems: exchange.state, message: store.rejection };
      exchange.reply(new Reply(200, headers, encodeResponse(signal, encoding, partial)));
    },
  };
}

/** JSON is stored as UTF-8 with no byte-order mark, which is all that other receivers read. */
function addText(store: ExportStore, batch: WriteBatch, body: Buffer, declared: string): Stored {
  const charset = detectEncoding(body, 0, body.length, declared);
  if (charset === UTF8)
    return store.add(batch, hasByteOrderMark(body, 0, body.length) ? body.subarray(3) : body);
  const text = new ByteBuffer();
  try {
    convertToUtf8(body, charset, text, store.limits.requestBytes);
    const refusal = text.length > body.length ? batch.reserve(text.length - body.length) : undefined;
    return refusal ? { rejectedItems: 0, refusal } : store.add(batch, text.view());
  } finally {
    text.release();
  }
}

/** OTLP's error body is a google.rpc.Status, in the request's encoding. */
function statusReply(problem: Problem, head: RequestHead): Reply {
  const { message, headers } = problem;
  // An exporter drops its data on a 408, and sends it again on a 503.
  const status = problem.status === 408 ? 503 : problem.status;
  const encoding = requestEncoding(head) ?? 'json';
  const code = codeOfHttpStatus(status);
  const body = encoding === 'json' ? JSON.stringify({ code, message }) : encodeStatus(code, message);
  return new Reply(status, { 'content-type': CONTENT_TYPES[encoding], ...headers }, body);
}
