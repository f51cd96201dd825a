import type { WriteBatch } from '../../ingress/contracts.ts';
import type { Refusal } from '../../flow/refusal.ts';
import { Label } from '../../record/entry.ts';
import { Problem } from '../../codec/problem.ts';
import { hasByteOrderMark, keepWhole, splitJson } from '../../codec/text/split.ts';
import { detectEncoding, UTF8 } from '../../codec/text/charset.ts';
import { Reply } from '../../net/http/reply.ts';
import type { Caller, Exchange, Handler, RequestHead } from '../../net/http/route.ts';
import { NEXT_OFFSET } from './answers.ts';
import { APPEND, CREATE } from './change.ts';
import { formatOffset } from './offset.ts';
import { problemOf, whenReadable } from './reads.ts';
import { STREAM_PATH, WriteRequest } from './request.ts';
import type { StreamStore } from './store.ts';
import { isJson } from './settings.ts';
import { Stream } from './stream.ts';

const APPENDED = new Reply(204, {}, '', { varyingHeader: NEXT_OFFSET });
const HOST_PATTERN = /^[\w.:[\]-]+$/;

/** A plain append's new offset, or any other answer. */
type Outcome = string | Reply | Problem;

/** Serves every PUT, POST or DELETE with one head. */
export class WriteHandler implements Handler<Outcome> {
  readonly producer: string;
  readonly #store: StreamStore;
  readonly #request: WriteRequest;
  readonly #recordBytesMax: number;
  readonly #location: string;
  #label: Label | undefined;
  #json = false;

  constructor(store: StreamStore, recordBytesMax: number, head: RequestHead, caller: Caller) {
    this.#store = store;
    this.#recordBytesMax = recordBytesMax;
    this.#request = new WriteRequest(head);
    this.#location = this.#request.kind === CREATE ? locationOf(this.#request.name, head, caller) : '';
    this.producer = caller.tokenName ?? this.#request.name;
  }

  serve(exchange: Exchange<Outcome>, body: Buffer, start: number, end: number): void {
    const request = this.#request;
    const { batch } = exchange;
    if (request.kind === CREATE) {
      const inherited = request.parentName && this.#store.table.decided(request.parentName)?.contentType;
      this.#fill(batch, request.contentType || inherited || 'application/octet-stream', body, start, end);
    } else if (request.kind === APPEND && end > start) {
      if (!request.contentType) throw new Problem(400, "an append needs a Content-Type: the stream's");
      this.#fill(batch, request.contentType, body, start, end);
      if (batch.recordCount === 0) throw new Problem(400, 'an empty array appends nothing');
    } else if (request.kind === APPEND && !request.closes) {
      throw new Problem(400, 'an append needs a body, or else Stream-Closed: true');
    }
    if (request.forkSubOffset === 0) return exchange.commit();
    whenReadable(this.#store, request.parentName, () => this.#checkSubOffset()).then(
      () => exchange.commit(),
      (error) => exchange.refuse(problemOf(error)),
    );
  }

  sequence(exchange: Exchange<Outcome>, batch: WriteBatch): void {
    const request = this.#request;
    const { sequencer } = this.#store;
    batch.mustReplicate = true;
    if (request.kind === APPEND) {
      const result = sequencer.append(request, batch);
      exchange.state = result instanceof Stream ? formatOffset(result, request.end) : result;
    } else if (request.kind === CREATE) exchange.state = sequencer.create(request, batch, this.#location);
    else exchange.state = sequencer.delete(request.name, batch);
  }

  settle(exchange: Exchange<Outcome>, refusal: Refusal | undefined, position: number): void {
    if (refusal) return exchange.refuse(refusal);
    this.#store.acknowledge(position);
    const outcome = exchange.state;
    if (typeof outcome === 'string') exchange.reply(APPENDED, outcome);
    else if (outcome instanceof Reply) exchange.reply(outcome);
    else exchange.refuse(outcome);
  }

  #fill(batch: WriteBatch, contentType: string, body: Buffer, start: number, end: number): void {
    if (this.#label?.contentType !== contentType) {
      this.#label = new Label({
        space: 'stream',
        name: this.#request.name,
        producer: this.producer,
        contentType,
      });
      this.#json = isJson(contentType);
    }
    batch.beginRun(this.#label, undefined, this.#request.metaBytes);
    if (end === start) return;
    if (!this.#json) return keepWhole(body, start, end, batch, this.#recordBytesMax);
    const encoding = detectEncoding(body, start, end, UTF8);
    if (encoding !== UTF8) throw new Problem(400, `the body is ${encoding}, and a JSON stream takes UTF-8`);
    splitJson(body, hasByteOrderMark(body, start, end) ? start + 3 : start, end, batch, this.#recordBytesMax);
  }

  #checkSubOffset(): void {
    const { parentName, forkOffset, forkSubOffset } = this.#request;
    const parent = this.#store.table.byName.get(parentName);
    // The sequencer words the refusal for a parent that is not there.
    if (!parent || parent.deleted) return;
    if (forkSubOffset > this.#store.reader.unitsLeftInAppend(parent, forkOffset?.units ?? 0)) {
      throw new Problem(400, 'Stream-Fork-Sub-Offset goes beyond the append at Stream-Fork-Offset');
    }
  }
}

function locationOf(name: string, head: RequestHead, caller: Caller): string {
  const host = head.header('host') ?? '';
  const secure = caller.secure || head.header('x-forwarded-proto') === 'https';
  return `${HOST_PATTERN.test(host) ? `${secure ? 'https' : 'http'}://${host}` : ''}${STREAM_PATH}${name}`;
}
