// Senders repeat themselves, so most heads need no parsing, routing or allocation: they are recognized.
import { hashBytes } from '../../../base/bytes.ts';
import type { Plan, Router } from '../router.ts';
import { type ParsedHead, parseHead } from './parser.ts';

const WRITES_MAX = 4096;
const WRITES_BYTES_MAX = 1024 * 1024;
const CR = 0x0d;

export interface KnownHead {
  readonly parsed: ParsedHead;
  readonly plan: Plan;
}

export class KnownHeads {
  readonly #router: Router;
  /** The latest POST for each request line, for connections that go from one topic or stream to another. */
  readonly #writes = new Map<number, KnownHead>();
  #writesBytes = 0;
  /** Of the other requests only one is kept: a read's offset, or a creation, seldom comes again. */
  #latestOther: KnownHead | undefined;

  constructor(router: Router) {
    this.#router = router;
  }

  /** The head at `start`. `previous` is that of the connection's last request. */
  recognize(
    previous: KnownHead | undefined,
    bytes: Buffer,
    start: number,
    end: number,
  ): KnownHead | 'incomplete' | 'foreign' | 'loading' {
    if (previous && this.#fits(previous, bytes, start, end)) return previous;
    let lineEnd = start;
    while (lineEnd < end && bytes[lineEnd] > CR) lineEnd++;
    const key = hashBytes(bytes, start, lineEnd) >> 1;
    const write = this.#writes.get(key);
    const candidate = write ?? this.#latestOther;
    if (candidate && candidate !== previous && this.#fits(candidate, bytes, start, end)) return candidate;

    const parsed = parseHead(bytes, start, end);
    if (typeof parsed === 'string') return parsed;
    if (this.#router.mustLoad(parsed.head)) return 'loading';
    const known = { parsed, plan: this.#router.plan(parsed.head) };
    if (parsed.head.method === 'POST' && known.plan.handler) this.#keepWrite(key, known, write);
    else this.#latestOther = known;
    return known;
  }

  #fits({ parsed, plan }: KnownHead, bytes: Buffer, start: number, end: number): boolean {
    return parsed.matches(bytes, start, end) && this.#router.isCurrent(plan);
  }

  #keepWrite(key: number, known: KnownHead, replaced: KnownHead | undefined): void {
    this.#writesBytes += known.parsed.headBytes - (replaced?.parsed.headBytes ?? 0);
    if (this.#writes.size >= WRITES_MAX || this.#writesBytes > WRITES_BYTES_MAX) {
      this.#writes.clear();
      this.#writesBytes = known.parsed.headBytes;
    }
    this.#writes.set(key, known);
  }
}
