import { toBytes, toMilliseconds } from '../../../crds/units.ts';
import { NO_BYTES } from '../../base/bytes.ts';
import type { Label, LogRecord } from '../../record/entry.ts';
import { divideOtlp } from '../../codec/otlp/text.ts';
import { integerField, unlessMalformed } from '../../codec/protobuf/reader.ts';
import { WireWriter } from '../../codec/protobuf/writer.ts';
import { BatchParts } from '../../sdk/batch-parts.ts';
import { GrpcClient } from '../../net/grpc/client.ts';
import type { OpenSink, SendResult } from '../../sdk/sink.ts';

export const PUBLISH_PATH = '/weir.v1.Ingest/Publish';
/** A request has one topic, so a batch of many topics is many calls. */
const BATCH_CALLS_MAX = 16;

interface Publication {
  topic: string;
  records: LogRecord[];
}

export const open: OpenSink<'grpc'> = async (spec, context) => {
  const grpc = spec.grpc;
  const { address, headers, tls } = grpc;
  const timeoutMs = toMilliseconds(grpc.timeout);
  const gzip = grpc.compression === 'gzip';
  const client = new GrpcClient(
    { address, headers, tls, gzip, timeoutMs, exhausted: 'retry' },
    context.secrets,
  );

  async function publish({ topic, records }: Publication, signal: AbortSignal): Promise<SendResult> {
    const request = encodeRequest(topic, records);
    const reply = await client.call(PUBLISH_PATH, request.view(), signal);
    if (!Buffer.isBuffer(reply)) return reply;
    // Not before: a call can fail while another thread is still compressing its request.
    request.release();
    const accepted = unlessMalformed(() => integerField(reply, 1)) ?? 0;
    if (accepted >= records.length) return { outcome: 'delivered' };
    return { outcome: 'retry', reason: `${address} accepted ${accepted} of ${records.length} records` };
  }

  function byTopic(batch: readonly LogRecord[]): Publication[] {
    const topics = Map.groupBy(batch, ({ label }) => grpc.topic ?? topicOf(label));
    return Array.from(topics, ([topic, records]) => ({ topic, records }));
  }

  const parts = new BatchParts(byTopic, publish, BATCH_CALLS_MAX);
  return {
    concurrency: grpc.concurrency,
    batchRecordsMax: grpc.batchRecords,
    batchBytesMax: Math.max(toBytes(grpc.batchBytes), 1),
    send: (records, signal) => parts.send(records, signal),
    divide: divideOtlp,
    close: async () => client.close(),
  };
};

/** A stream's name may hold more than a topic's can. */
function topicOf({ space, name }: Label): string {
  if (space !== 'stream') return name;
  return name
    .replaceAll('/', '.')
    .replace(/^[.-]|[^\w.-]/g, '_')
    .slice(0, 249);
}

/** A PublishRequest: see proto/weir/v1/ingest.proto. */
function encodeRequest(topic: string, records: readonly LogRecord[]): WireWriter {
  const estimate = records.reduce(
    (sum, { value, contentType }) => sum + (value?.length ?? 0) + contentType.length + 16,
    256,
  );
  const request = new WireWriter().ensure(estimate).text(1, topic);
  let type = '';
  let typeBytes = NO_BYTES;
  for (const { value, key, headers, contentType } of records) {
    if (contentType !== type) typeBytes = Buffer.from(contentType);
    type = contentType;
    const record = request.begin(2);
    request.delimited(1, value ?? NO_BYTES);
    if (key) request.delimited(2, key);
    for (const [name, bytes] of headers) {
      const header = request.begin(3);
      request
        .text(1, name)
        .delimited(2, bytes ?? NO_BYTES)
        .end(header);
    }
    request.delimited(4, typeBytes).end(record);
  }
  return request;
}
