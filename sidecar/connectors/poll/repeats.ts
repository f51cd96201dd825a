// Tells the records of a page that were stored before from those that are new.
import { createHash, hash } from 'node:crypto';

/** Of each end of a page, since an API may list the newest first or last. */
const BOUNDARY_RECORDS_MAX = 1000;
const SHORT_DIGEST_CHARACTERS = 22;

export interface StoredRecords {
  /** A last page gives no new cursor, and so is fetched again. These are its records that were stored. */
  taken?: { count: number; digest: string } | undefined;
  /** With an inclusive cursor, digests of the last page's records, with which the next page may overlap. */
  boundary?: string[] | undefined;
}

export function digestOf(records: readonly Buffer[]): string {
  const digest = createHash('sha256');
  for (const record of records) digest.update(`${record.length}:`).update(record);
  return digest.digest('base64');
}

const shortDigestOf = (record: Buffer): string =>
  hash('sha256', record, 'base64').slice(0, SHORT_DIGEST_CHARACTERS);

export function takenOf(records: readonly Buffer[]): StoredRecords['taken'] {
  return { count: records.length, digest: digestOf(records) };
}

export function boundaryOf(records: readonly Buffer[]): string[] {
  return records
    .toSpliced(BOUNDARY_RECORDS_MAX, records.length - 2 * BOUNDARY_RECORDS_MAX)
    .map(shortDigestOf);
}

/** How many of the page's first records were stored when it was last fetched. */
export function alreadyTaken({ taken }: StoredRecords, records: readonly Buffer[]): number {
  return taken && digestOf(records.slice(0, taken.count)) === taken.digest ? taken.count : 0;
}

/** Equal records are counted, so that one more of them than before is new. */
export function freshRecords(stored: StoredRecords, records: readonly Buffer[]): Buffer[] {
  const taken = alreadyTaken(stored, records);
  if (!stored.boundary) return records.slice(taken);
  const left = new Map<string, number>();
  for (const digest of stored.boundary) left.set(digest, (left.get(digest) ?? 0) + 1);
  return records.filter((record, index) => {
    const digest = shortDigestOf(record);
    const copies = left.get(digest) ?? 0;
    if (copies > 0) left.set(digest, copies - 1);
    return copies === 0 && index >= taken;
  });
}
