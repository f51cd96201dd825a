// A bulk request is answered with 200 and a status for each item, in order.
import { DETAIL_CHARACTERS_MAX } from '../../sdk/sink.ts';

/** The status keeps the good items in the list, and so the others in their places. */
export const REPLY_FILTER = ['status', 'error.type', 'error.reason', 'error.caused_by.reason']
  .map((path) => `items.*.${path}`)
  .join(',');

const CONFLICT = 409;
/** These come with 400 too, though no document is at fault. */
const INDEX_FAULT_TYPES =
  /^(index_closed|validation|invalid_index_name|action_request_validation)_exception$/;
const INDEX_FAULT_REASONS = /^(no write index is defined|pipeline with id \[.*\] does not exist)/;

export interface Item {
  status: number;
  error?: { type?: string; reason?: string; caused_by?: { reason?: string } };
}

/** Undefined unless the reply has exactly `count` items. */
export function parseItems(body: Buffer, count: number): Item[] | undefined {
  try {
    const items: (Item | undefined)[] = JSON.parse(body.toString()).items.map(
      ({ create }: { create?: Item }) => create,
    );
    const isWhole = items.length === count && items.every((item) => Number.isInteger(item?.status));
    return isWhole ? (items as Item[]) : undefined;
  } catch {
    return undefined;
  }
}

export function verdictOf({ status, error }: Item): 'stored' | 'rejected' | 'retry' {
  // A conflict says that an earlier attempt stored this id.
  if ((status >= 200 && status < 300) || status === CONFLICT) return 'stored';
  const isIndexFault =
    INDEX_FAULT_TYPES.test(error?.type ?? '') || INDEX_FAULT_REASONS.test(error?.reason ?? '');
  return status === 400 && !isIndexFault ? 'rejected' : 'retry';
}

export function describeItem({ status, error }: Item): string {
  const causes = new Set([error?.type, error?.reason, error?.caused_by?.reason].filter(Boolean));
  return `the index answered ${status} ${[...causes].join(': ')}`.trim().slice(0, DETAIL_CHARACTERS_MAX);
}
