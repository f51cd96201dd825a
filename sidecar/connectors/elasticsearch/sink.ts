// Each record is created with its id, which an index takes only once. So any retry is safe, in any batch.
import type { ElasticsearchSinkSpec } from '../../../crds/connectors/elasticsearch.ts';
import { toBytes, toMilliseconds } from '../../../crds/units.ts';
import { ByteBuffer } from '../../base/byte-buffer.ts';
import { describeReply, type HttpReply } from '../../net/http/client.ts';
import type { StoreClient } from '../../net/http/store-client.ts';
import type { LogRecord } from '../../record/entry.ts';
import type { OpenSink, SendResult, SinkContext } from '../../sdk/sink.ts';
import { textFormOf, withOtlpLoaded } from '../../sdk/text-form.ts';
import { clientFor } from './client.ts';
import { addCreate, documentOf, indexOf, withTimestamp } from './document.ts';
import { describeItem, type Item, parseItems, REPLY_FILTER, verdictOf } from './items.ts';

/** Past this many, stored ids are forgotten. They are then sent again, and refused as repeats. */
const STORED_IDS_MAX = 50_000;
const DATA_STREAMS_MAX = 1024;

export const open: OpenSink<'elasticsearch'> = async ({ elasticsearch: spec }, context) => {
  const client = clientFor(spec, context.secrets);
  const writer = new BulkWriter(spec, client, context.runs);
  return {
    concurrency: spec.concurrency,
    batchRecordsMax: spec.batchRecords,
    batchBytesMax: Math.max(toBytes(spec.batchBytes), 1),
    batchWaitMs: toMilliseconds(spec.batchWait),
    send: withOtlpLoaded((records, signal) => writer.send(records, signal)),
    close: async () => client.http.close(),
  };
};

interface Entry {
  /** Its place in the batch. */
  place: number;
  record: LogRecord;
  id: string;
  index: string;
}

class BulkWriter {
  readonly #spec: ElasticsearchSinkSpec;
  readonly #client: StoreClient;
  readonly #runs: SinkContext['runs'];
  /** Of batches that were partly stored, so that a retry sends only the rest. */
  readonly #storedIds = new Set<string>();
  /** The indexes that have asked for a timestamp. Asking beforehand would need more rights than writing. */
  readonly #dataStreams = new Set<string>();

  constructor(spec: ElasticsearchSinkSpec, client: StoreClient, runs: SinkContext['runs']) {
    this.#spec = spec;
    this.#client = client;
    this.#runs = runs;
  }

  async send(records: readonly LogRecord[], signal: AbortSignal): Promise<SendResult> {
    const all = records.map((record, place): Entry => {
      return { place, record, id: this.#runs.recordId(record), index: indexOf(this.#spec.index, record) };
    });
    const stored: Entry[] = [];
    const rejected: { index: number; reason: string }[] = [];
    let failure: SendResult | undefined;
    for (let left = all.filter(({ id }) => !this.#storedIds.has(id)); left.length > 0 && !failure; ) {
      const stamped = left.map(({ index }) => this.#spec.addTimestamp || this.#dataStreams.has(index));
      const reply = await this.#post(left, stamped, signal);
      const items = reply.status === 200 ? parseItems(reply.body, left.length) : undefined;
      if (!items) {
        failure = this.#failureOf(reply);
        break;
      }
      const unstamped: Entry[] = [];
      for (const [at, entry] of left.entries()) {
        const verdict = verdictOf(items[at]);
        if (verdict === 'stored') stored.push(entry);
        else if (verdict === 'retry') failure ??= retryFor(items[at]);
        else if (!stamped[at] && wantsTimestamp(items[at])) unstamped.push(entry);
        else rejected.push({ index: entry.place, reason: describeItem(items[at]) });
      }
      if (this.#dataStreams.size > DATA_STREAMS_MAX && unstamped.length > 0) this.#dataStreams.clear();
      for (const { index } of unstamped) this.#dataStreams.add(index);
      left = unstamped;
    }
    if (failure) {
      if (this.#storedIds.size > STORED_IDS_MAX) this.#storedIds.clear();
      for (const { id } of stored) this.#storedIds.add(id);
      return failure;
    }
    if (this.#storedIds.size > 0) for (const { id } of all) this.#storedIds.delete(id);
    return { outcome: 'delivered', rejected };
  }

  async #post(
    entries: readonly Entry[],
    stamped: readonly boolean[],
    signal: AbortSignal,
  ): Promise<HttpReply> {
    const body = new ByteBuffer();
    for (const [at, { record, id, index }] of entries.entries()) {
      const document = documentOf(textFormOf(record), this.#spec.envelope);
      addCreate(body, index, id, stamped[at] ? withTimestamp(document, record.receivedAtMs) : document);
    }
    const request = {
      path: '_bulk',
      parameters: { filter_path: REPLY_FILTER },
      contentType: 'application/x-ndjson',
    };
    return this.#client.request({ ...request, body: body.view(), signal }).finally(() => body.release());
  }

  /** Documents fail one by one, so only its size can make a whole request the records' fault. */
  #failureOf(reply: HttpReply): SendResult {
    const result = this.#client.http.classify(reply, [413]);
    if (result.outcome === 'retry') return { ...result, sinkFault: true };
    if (result.outcome === 'rejected') return result;
    if (reply.truncated)
      return { outcome: 'rejected', reason: 'the reply to _bulk is too long', tooLarge: true };
    return { outcome: 'retry', reason: `${describeReply(reply)}, but not as _bulk does`, sinkFault: true };
  }
}

/** With an index for each topic, one that is closed must not hold up the others, so only overload is the sink's. */
function retryFor(item: Item): SendResult {
  const overloaded = item.status === 429;
  return { outcome: 'retry', reason: describeItem(item), overloaded, sinkFault: overloaded };
}

function wantsTimestamp(item: Item): boolean {
  return /(data stream|single-valued) timestamp field/.test(describeItem(item));
}
