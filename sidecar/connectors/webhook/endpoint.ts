// One URL that a provider calls: verifies a request, and stores it unless it is a repeat.
import type { EndpointSpec } from '../../../crds/connectors/webhook.ts';
import { toMilliseconds } from '../../../crds/units.ts';
import { Throttle } from '../../base/throttle.ts';
import { decompress, parseCodings } from '../../codec/compression/decompress.ts';
import { Problem } from '../../codec/problem.ts';
import type { DedupeScope, WriteBatch } from '../../ingress/contracts.ts';
import { RETRY_SOON } from '../../net/http/lane-context.ts';
import { Reply } from '../../net/http/reply.ts';
import type { Exchange, Handler, RequestHead } from '../../net/http/route.ts';
import { attributesBytes, type Header, Label } from '../../record/entry.ts';
import { WEBHOOK_ID_HEADER } from '../../record/own-headers.ts';
import type { SourceContext } from '../../sdk/source.ts';
import { jsonField } from './json-field.ts';
import { type Provider, providerOf } from './providers.ts';
import { forgery, type Proof } from './verify.ts';

const JSON_TYPE = { 'content-type': 'application/json' };
const ACCEPTED = new Reply(200, JSON_TYPE, '{"accepted":1}');
const REPEATED = new Reply(200, JSON_TYPE, '{"accepted":0,"repeat":true}');
const PROBED = new Reply(200, { 'content-type': 'text/plain' }, 'ok\n');
const CONTENT_TYPE_BYTES_MAX = 1024;
const ID_BYTES_MAX = 1024;
/** For the headers of the record's run and of its id's, so that a large body is copied only once. */
const OVERHEAD_BYTES = 2048;
const WARNING_INTERVAL_MS = 60_000;

/** An exchange's state. */
interface Event {
  id: Buffer | undefined;
  isRepeat: boolean;
}

export class Endpoint {
  readonly #spec: EndpointSpec;
  readonly #context: SourceContext;
  readonly #provider: Provider;
  readonly #topic: string;
  readonly #bodyBytesMax: number;
  readonly #toleranceMs: number;
  readonly #keptHeaders: ReadonlySet<string>;
  readonly #ids: DedupeScope | undefined;
  readonly #warnings = new Throttle(WARNING_INTERVAL_MS);
  #secrets: Buffer[];
  #lastLabel: Label | undefined;

  /** Throws if no secret can be read, or one is not of the provider's form. */
  constructor(spec: EndpointSpec, sourceName: string, bodyBytesMax: number, context: SourceContext) {
    this.#spec = spec;
    this.#context = context;
    this.#provider = providerOf(spec, context.secrets);
    this.#topic = spec.topic ?? spec.name;
    this.#bodyBytesMax = bodyBytesMax;
    this.#toleranceMs = toMilliseconds(spec.tolerance);
    const kept = [...this.#provider.keptHeaders, ...(spec.keepHeaders ?? [])];
    this.#keptHeaders = new Set(kept.map((name) => name.toLowerCase()));
    const { secrets, logger } = context;
    for (const reason of secrets.allowMissing(spec.secrets))
      logger.warn(`endpoint "${spec.name}" starts without one of its secrets: ${reason}`);
    this.#secrets = spec.secrets.filter((each) => !secrets.isRemoved(each)).map((each) => secrets.read(each));
    for (const secret of this.#secrets) this.#provider.checkSecret?.(secret);
    const windowMs = toMilliseconds(spec.dedupeWindow);
    const hasIds = windowMs > 0 && (this.#provider.idHeader ?? this.#provider.idField) !== undefined;
    this.#ids = hasIds ? context.dedupe.scope(`webhook ${sourceName}/${spec.name}`, windowMs) : undefined;
  }

  /** A secret that was removed, or has become unusable, matches nothing from now on. */
  reloadSecrets(): void {
    const { secrets, logger } = this.#context;
    this.#secrets = this.#spec.secrets.flatMap((secret) => {
      if (secrets.isRemoved(secret)) return [];
      try {
        const value = secrets.read(secret);
        this.#provider.checkSecret?.(value);
        return [value];
      } catch (error) {
        logger.error(`endpoint "${this.#spec.name}" cannot use a secret: ${(error as Error).message}`);
        return [];
      }
    });
  }

  plan(head: RequestHead): Handler<Event> {
    if (head.method !== 'POST') {
      return { serve: (exchange) => exchange.reply(this.#provider.get?.(head) ?? PROBED) };
    }
    const unsignedCheck = this.#provider.unsignedCheck?.(head);
    // Most forgeries end here, before their body is read.
    const proof = unsignedCheck ? undefined : this.#provider.verifier(head);
    return {
      producer: this.#topic,
      isUnverified: true,
      keepsEncoding: true,
      serve: (exchange, bytes, start, end) => {
        const sent = bytes.subarray(start, end);
        const answer = unsignedCheck?.(sent);
        if (answer) return exchange.reply(answer);
        this.#verify(proof ?? this.#provider.verifier(head), sent);
        this.#store(exchange, head, this.#decode(exchange.batch, head, sent));
      },
      // In log order, so that a repeat is answered only after its original.
      sequence: ({ state }, batch) => {
        state.isRepeat = state.id !== undefined && (this.#ids?.isRepeat(state.id) ?? false);
        if (state.isRepeat) batch.clear();
      },
      settle: (exchange, refusal) => {
        if (refusal) exchange.refuse(refusal);
        else exchange.reply(this.#provider.reply ?? (exchange.state.isRepeat ? REPEATED : ACCEPTED));
      },
    };
  }

  /** A wrong secret looks like any forgery, so the log says why requests are refused, but seldom. */
  warnOfRefusal({ message }: Problem): void {
    if (!this.#warnings.allows()) return;
    this.#context.logger.warn(`endpoint "${this.#spec.name}" refused a request: ${message}`);
  }

  #verify({ check, signedAtMs }: Proof, body: Buffer): void {
    if (this.#secrets.length === 0) throw new Problem(503, 'the endpoint has no usable secret', RETRY_SOON);
    if (!this.#secrets.some((secret) => check(body, secret))) {
      throw forgery("the signature or token matches none of the endpoint's secrets");
    }
    if (signedAtMs === undefined) return;
    // Senders round their time down to a second.
    const ageMs = Math.floor(Date.now() / 1000) * 1000 - signedAtMs;
    if (ageMs > this.#toleranceMs || (-ageMs > this.#toleranceMs + 1000 && !this.#provider.allowsFuture)) {
      const seconds = Math.round(Math.abs(ageMs) / 1000);
      throw forgery(`the signed time is ${seconds}s from now, and the tolerance is ${this.#spec.tolerance}`);
    }
  }

  /** Only after verifying, since the signature is of the bytes as they came. */
  #decode(batch: WriteBatch, head: RequestHead, sent: Buffer): Buffer {
    let reservedBytes = sent.length;
    const reserve = (bytes: number): void => {
      const refusal = bytes > reservedBytes ? batch.reserve(bytes - reservedBytes) : undefined;
      if (refusal) throw new Problem(refusal.code === 'tooLarge' ? 413 : 503, refusal.message, RETRY_SOON);
      reservedBytes = Math.max(reservedBytes, bytes);
    };
    let body = sent;
    for (const coding of parseCodings(head.header('content-encoding'))) {
      body = decompress(body, coding, this.#bodyBytesMax, reserve);
    }
    return body;
  }

  #store(exchange: Exchange<Event>, head: RequestHead, body: Buffer): void {
    const handshake = this.#provider.handshake?.(body);
    if (handshake) return exchange.reply(handshake);
    const idHeader = this.#provider.idHeader?.(head);
    const id = this.#idOf(idHeader && head.header(idHeader), body);
    const headers: Header[] = id ? [[WEBHOOK_ID_HEADER, id]] : [];
    for (let index = 0; index < head.headers.length; index += 2) {
      const name = head.headers[index];
      if (name !== idHeader && !this.#keptHeaders.has(name)) continue;
      headers.push([name, Buffer.from(head.headers[index + 1], 'latin1')]);
    }
    const { batch } = exchange;
    batch.ensure(body.length + attributesBytes({ headers }) + OVERHEAD_BYTES);
    batch.beginRun(this.#labelOf(head), { headers });
    batch.add(body, 0, body.length);
    exchange.state = { id, isRepeat: false };
    exchange.commit();
  }

  /** An event without a usable id is stored all the same. */
  #idOf(header: string | undefined, body: Buffer): Buffer | undefined {
    const { idField } = this.#provider;
    const id = idField ? Buffer.from(jsonField(body, idField) ?? '') : Buffer.from(header ?? '', 'latin1');
    return id.length > 0 && id.length <= ID_BYTES_MAX ? id : undefined;
  }

  #labelOf(head: RequestHead): Label {
    const contentType = head.header('content-type') || 'application/octet-stream';
    if (contentType.length > CONTENT_TYPE_BYTES_MAX) {
      throw new Problem(400, `Content-Type is longer than ${CONTENT_TYPE_BYTES_MAX} bytes`);
    }
    if (this.#lastLabel?.contentType !== contentType)
      this.#lastLabel = new Label({ name: this.#topic, contentType });
    return this.#lastLabel;
  }
}
