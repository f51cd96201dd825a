// A record that no batch may hold must neither stop its source nor be committed with bytes missing.
import { formatBytes } from '../../crds/units.ts';
import { fittingBytesMax } from '../flow/admission.ts';
import type { ConnectionQueue } from '../ingress/contracts.ts';
import { attributesBytes, type Header } from '../record/entry.ts';
import { pushWhenAdmitted } from './push.ts';
import type { SourceContext } from './source.ts';
import { type IncomingRecord, sizeOf, type TopicWriter } from './topic-writer.ts';

const PART_BYTES_MAX = 256 * 1024;
/** A key and headers up to this size go with every part. Larger ones get parts of their own. */
const REPEATED_BYTES_MAX = 16 * 1024;

/** The bounds within which a source that cannot refuse a record stores it in one piece. */
export class WholeRecordLimit {
  /** A record of up to this size is within them, and a batch of this size is never too large to admit. */
  readonly bytes: number;
  readonly #requestBytes: number;
  readonly #logBytes: number;

  constructor({ limits, logSizeBytes }: Pick<SourceContext, 'limits' | 'logSizeBytes'>) {
    this.#requestBytes = limits.requestBytes;
    this.#logBytes = fittingBytesMax(logSizeBytes);
    this.bytes = Math.min(this.#requestBytes, this.#logBytes);
  }

  /** The bound that the record passes, if any. */
  passedBy(record: IncomingRecord): string | undefined {
    if (Math.max(record.value?.length ?? 0, attributesBytes(record)) > this.#requestBytes) {
      return `limits.requestBytes (${formatBytes(this.#requestBytes)})`;
    }
    return sizeOf(record) > this.#logBytes ? `90% of log.size (${formatBytes(this.#logBytes)})` : undefined;
  }
}

/** Dead letters, at least one, that together hold all of the record. `place` is where its source has it. */
export function partsOf(record: IncomingRecord, place: string, passedBound: string): IncomingRecord[] {
  const isRepeated = record.value !== null && attributesBytes(record) <= REPEATED_BYTES_MAX;
  const { key, headers = [] }: Partial<IncomingRecord> = isRepeated ? record : {};
  const cause = `the record at ${place} is larger than ${passedBound}`;
  const cut = (what: string, bytes: Buffer): IncomingRecord[] => {
    const count = Math.ceil(bytes.length / PART_BYTES_MAX) || 1;
    return Array.from({ length: count }, (_, index) => {
      const part = `${what} ${index + 1}/${count}`;
      const own: Header[] = [
        ['weir-part-of', Buffer.from(place)],
        ['weir-part', Buffer.from(part)],
      ];
      return {
        value: bytes.subarray(index * PART_BYTES_MAX, (index + 1) * PART_BYTES_MAX),
        key,
        headers: [...own, ...headers],
        fault: [`${cause}, and is kept in parts: ${part}`, record.fault ?? []].flat().join('; '),
      };
    });
  };
  return [
    ...(isRepeated ? [] : cut('attributes', attributesAsJson(record))),
    ...(record.value ? cut('value', record.value) : []),
  ];
}

/**
 * Pushes a batch for each part, so that they pass through a log that could not hold them all. Only the last
 * one's token may commit the record. False: the queue refused, and the rest was not pushed.
 */
export async function pushParts<CommitToken>(
  queue: ConnectionQueue<CommitToken>,
  writer: TopicWriter,
  parts: readonly IncomingRecord[],
  tokenFor: (isLast: boolean) => CommitToken,
): Promise<boolean> {
  for (const part of parts) {
    const isPushed = await pushWhenAdmitted(queue, writer.topic, sizeOf(part), (batch) => {
      writer.addRecord(batch, part);
      return tokenFor(part === parts.at(-1));
    });
    if (!isPushed) return false;
  }
  return true;
}

function attributesAsJson({ key, headers = [] }: IncomingRecord): Buffer {
  const base64 = (bytes: Buffer | null | undefined): string | null => bytes?.toString('base64') ?? null;
  return Buffer.from(
    JSON.stringify({ key: base64(key), headers: headers.map(([name, value]) => [name, base64(value)]) }),
  );
}
