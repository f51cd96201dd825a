// A change to a stream is one run of the log, so its data and the state that it moves commit together.
// The label names the stream, and the run's `meta` holds:
//
//   u8 kind, u8 flags, f64 stream id, f64 end
//   with HAS_SEQ:       text Stream-Seq
//   with HAS_PRODUCER:  text producer id, f64 epoch, f64 sequence number
//   for CREATE:         f64 TTL in seconds, f64 expiry in ms, f64 parent id, f64 forked at, text parent name
import { NO_BYTES } from '../../base/bytes.ts';
import type { EntryReader } from '../../record/entry-reader.ts';
import { Label, RECORD_HEADER_BYTES } from '../../record/entry.ts';
import { Fields } from './fields.ts';
import { isJson, NO_EXPIRY } from './settings.ts';

export const CREATE = 1;
export const APPEND = 2;
export const DELETE = 3;

const CLOSES = 1;
const HAS_SEQ = 2;
const HAS_PRODUCER = 4;
const OWN_LINEAGE = 8;

/** Tells the changes that carry no data, which sinks must not see, from other internal runs. */
const CONTROL_TARGET = 'streams';

const fields = new Fields(NO_BYTES);

export function controlLabel(name: string, contentType: string): Label {
  return new Label({ space: 'internal', name, contentType, target: CONTROL_TARGET });
}

/** A run with a target is a dead letter, replayed for one sink. */
export function carriesData(label: Label): boolean {
  return label.space === 'stream' && label.target === '';
}

export function isChange(label: Label): boolean {
  return carriesData(label) || (label.space === 'internal' && label.target === CONTROL_TARGET);
}

/** The units that the current run adds. Call it before reading a record. */
export function unitsOf(entry: EntryReader): number {
  if (entry.runRecordCount === 0 || isJson(entry.label.contentType)) return entry.runRecordCount;
  // Outside JSON mode an append is one record, and the whole entry.
  return entry.end - entry.valueEnd - RECORD_HEADER_BYTES;
}

export class Change {
  kind = APPEND;
  id = 0;
  /** The stream's tail after it. */
  end = 0;
  closes = false;
  seq = '';
  producerId = '';
  epoch = 0;
  producerSeq = 0;
  ttlSeconds = NO_EXPIRY;
  expiresAtMs = NO_EXPIRY;
  parentId = 0;
  parentName = '';
  forkedAt = 0;
  /** For the creation of a fork: see `Stream.forkFrom`. */
  ownLineage = false;

  /** Known before the change is decided, so that room can be left for it in front of the data. */
  get metaBytes(): number {
    return (
      18 +
      (this.seq ? 2 + this.seq.length : 0) +
      (this.producerId ? 18 + this.producerId.length : 0) +
      (this.kind === CREATE ? 34 + this.parentName.length : 0)
    );
  }

  encode(bytes: Buffer, start: number): void {
    fields.moveTo(bytes, start).putByte(this.kind);
    fields.putByte(
      (this.closes ? CLOSES : 0) |
        (this.seq ? HAS_SEQ : 0) |
        (this.producerId ? HAS_PRODUCER : 0) |
        (this.ownLineage ? OWN_LINEAGE : 0),
    );
    fields.putNumber(this.id);
    fields.putNumber(this.end);
    if (this.seq) fields.putText(this.seq);
    if (this.producerId) {
      fields.putText(this.producerId);
      fields.putNumber(this.epoch);
      fields.putNumber(this.producerSeq);
    }
    if (this.kind !== CREATE) return;
    fields.putNumber(this.ttlSeconds);
    fields.putNumber(this.expiresAtMs);
    fields.putNumber(this.parentId);
    fields.putNumber(this.forkedAt);
    fields.putText(this.parentName);
  }

  decode(entry: EntryReader): this {
    this.kind = fields.moveTo(entry.bytes, entry.metaStart).byte();
    const flags = fields.byte();
    this.closes = (flags & CLOSES) !== 0;
    this.id = fields.number();
    this.end = fields.number();
    this.seq = flags & HAS_SEQ ? fields.text() : '';
    this.producerId = flags & HAS_PRODUCER ? fields.text() : '';
    if (this.producerId) {
      this.epoch = fields.number();
      this.producerSeq = fields.number();
    }
    if (this.kind !== CREATE) return this;
    this.ownLineage = (flags & OWN_LINEAGE) !== 0;
    this.ttlSeconds = fields.number();
    this.expiresAtMs = fields.number();
    this.parentId = fields.number();
    this.forkedAt = fields.number();
    this.parentName = fields.text();
    return this;
  }
}
