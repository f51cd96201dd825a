// One export becomes one record, as it came. One that is too large is split by its items.
import { formatBytes } from '../../../crds/units.ts';
import type { Limits } from '../../sdk/context.ts';
import type { WriteBatch } from '../../ingress/contracts.ts';
import type { Refusal } from '../../flow/refusal.ts';
import { Label } from '../../record/entry.ts';
import { jsonToProtobuf } from '../../codec/otlp/from-json.ts';
import { CONTENT_TYPES, type Encoding, SIGNALS, type Signal } from '../../codec/otlp/signal.ts';
import { sliceExport } from '../../codec/otlp/slice.ts';
import { protobufToJson } from '../../codec/otlp/to-json.ts';
import { validateExport } from '../../codec/otlp/validate.ts';
import { MalformedError, unlessMalformed } from '../../codec/protobuf/reader.ts';
import { WireWriter } from '../../codec/protobuf/writer.ts';
import { Problem } from '../../codec/problem.ts';

/** Every part repeats its resource and scope, so splitting is bounded by the bytes that it may copy... */
const SPLIT_COPIES_MAX = 32;
/** ...and by how much larger than the export its parts may be together. */
const SPLIT_GROWTH_MAX = 4;

/** Parts aim at this share of the largest record, which keeps the copies that are made on the way small. */
const PART_SHARE = 1 / 4;
/** Each slice costs a pass over what it is cut from. */
const SLICES_MAX = 16;

export interface Stored {
  /** Items left out because each alone is larger than a record may be. */
  rejectedItems: number;
  /** Set when the parts needed more room than could be reserved: abandon the batch. */
  refusal?: Refusal | undefined;
}

const WHOLE: Stored = { rejectedItems: 0 };

/** Takes the exports of one signal, in one encoding, from one producer. */
export class ExportStore {
  readonly signal: Signal;
  readonly encoding: Encoding;
  readonly limits: Limits;
  readonly #label: Label;

  constructor(signal: Signal, encoding: Encoding, producer: string | undefined, limits: Limits) {
    this.signal = signal;
    this.encoding = encoding;
    this.#label = new Label({ name: signal.topic, producer, contentType: CONTENT_TYPES[encoding] });
    this.limits = limits;
  }

  /** Why items were left out. */
  get rejection(): string {
    const limit = `limits.recordBytes (${formatBytes(this.limits.recordBytes)})`;
    return `${this.signal.items} that are each larger than ${limit} cannot be stored`;
  }

  /** `batch` has room reserved for `body`. Throws a Problem, after which the batch must be abandoned. */
  add(batch: WriteBatch, body: Buffer): Stored {
    const converted = new WireWriter();
    try {
      if (this.encoding === 'json')
        jsonToProtobuf(this.signal, body, 0, body.length, converted.ensure(body.length));
      const protobuf = this.encoding === 'json' ? converted.view() : body;
      const items = validateExport(this.signal, protobuf);
      if (items === 0) {
        if (this.encoding === 'json') this.#refuseOtherSignals(body, converted);
        return WHOLE;
      }
      batch.beginRun(this.#label);
      if (body.length > this.limits.recordBytes) return this.#split(batch, protobuf, items, body.length);
      batch.add(body, 0, body.length);
      return WHOLE;
    } catch (error) {
      throw error instanceof MalformedError ? new Problem(400, error.message) : error;
    } finally {
      converted.release();
    }
  }

  /** In JSON another signal's export is all unknown fields, so it would pass for an empty one. */
  #refuseOtherSignals(json: Buffer, scratch: WireWriter): void {
    for (const other of SIGNALS) {
      if (other === this.signal) continue;
      scratch.length = 0;
      // The syntax has passed, so only a field of that signal can be malformed.
      const bytes = unlessMalformed(() => {
        jsonToProtobuf(other, json, 0, json.length, scratch);
        return scratch.length;
      });
      if (bytes === 0) continue;
      const cause = `the export holds ${other.items}, not ${this.signal.items}`;
      throw new Problem(400, `${cause}: send it to ${other.httpPath}`);
    }
  }

  #split(batch: WriteBatch, whole: Buffer, wholeItems: number, bodyBytes: number): Stored {
    const stored: Stored = { rejectedItems: 0 };
    let reservedBytes = bodyBytes;
    let copiedBytes = 0;

    const addPart = (part: Buffer, items: number): void => {
      copiedBytes += part.length;
      if (copiedBytes > SPLIT_COPIES_MAX * bodyBytes || batch.length > SPLIT_GROWTH_MAX * bodyBytes) {
        throw new Problem(413, 'the export cannot be split: its resource or scope nearly fills a record');
      }
      const record = this.#asRecord(part);
      if (record) {
        const shortBytes = batch.length + record.length - reservedBytes;
        if (shortBytes > 0) stored.refusal = batch.reserve(shortBytes);
        reservedBytes += Math.max(shortBytes, 0);
        if (!stored.refusal) batch.add(record, 0, record.length);
      } else if (items === 1) stored.rejectedItems++;
      else addSlices(part, items);
    };
    const addSlices = (part: Buffer, items: number): void => {
      const wanted = Math.ceil(part.length / (this.limits.recordBytes * PART_SHARE));
      const sliceItems = Math.ceil(items / Math.min(Math.max(wanted, 2), SLICES_MAX));
      const slice = new WireWriter();
      for (let first = 0; first < items && !stored.refusal; first += sliceItems) {
        const last = Math.min(first + sliceItems, items);
        slice.length = 0;
        sliceExport(this.signal, part, first, last, slice);
        addPart(slice.view(), last - first);
      }
      slice.release();
    };

    // With some room for the repeats, so that the batch's buffer is not copied to grow.
    batch.ensure(Math.ceil(1.1 * bodyBytes));
    addSlices(whole, wholeItems);
    if (stored.rejectedItems === wholeItems) throw new Problem(413, this.rejection);
    return stored;
  }

  /** The part in the export's own encoding, if that is small enough. */
  #asRecord(part: Buffer): Buffer | undefined {
    if (part.length > this.limits.recordBytes) return undefined;
    const record = this.encoding === 'json' ? unlessMalformed(() => protobufToJson(this.signal, part)) : part;
    return record && record.length <= this.limits.recordBytes ? record : undefined;
  }
}
