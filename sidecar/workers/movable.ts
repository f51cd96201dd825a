import type { KnownHead } from '../net/http/fast/known-heads.ts';
import { ingestsAtOnce } from '../connectors/http/ingest-route.ts';

/** Larger, chunked or compressed bodies stay on the main thread, which has the pipeline's one byte budget. */
const BODY_BYTES_MAX = 256 * 1024;

/** Whether any thread can serve this request: it needs nothing but the terms. */
export function isMovable({ plan, parsed }: KnownHead): boolean {
  return (
    ingestsAtOnce(plan.handler) &&
    plan.codings.length === 0 &&
    !parsed.isChunked &&
    parsed.bodyBytes <= BODY_BYTES_MAX
  );
}
