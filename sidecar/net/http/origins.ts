// What browsers may do: CORS, and the headers that keep stored bytes from being run as a page's own.
import { headerLines, Reply, type ReplyHeaders } from './reply.ts';
import type { RequestHead } from './route.ts';

const ALWAYS = { 'x-content-type-options': 'nosniff', 'cross-origin-resource-policy': 'same-origin' };
const ORIGIN = /^[!-~]{1,300}$/;
const HEADER_NAMES = /^[\w\s,.-]{1,2048}$/;
/** Types that a browser sends to another origin only after a preflight. */
const PREFLIGHTED_TYPE = /^application\/[\w.-]*(json|jsonl|jsonlines|protobuf|octet-stream)\s*(;[^,]*)?$/i;
const FORWARDED_HOST = /(?:^|[;,\s])host="?([^";,\s]+)/i;

/** The headers that every answer to one origin carries, in the form that each lane needs. */
export class SharedHeaders {
  readonly fields: ReplyHeaders;
  readonly text: string;
  readonly bytes: Buffer;

  constructor(fields: ReplyHeaders) {
    this.fields = { ...ALWAYS, ...fields };
    this.text = headerLines(this.fields);
    this.bytes = Buffer.from(this.text, 'latin1');
  }
}

export class Origins {
  readonly #allowed = new Map<string | undefined, SharedHeaders>();
  readonly #forBeacons = new Map<string | undefined, SharedHeaders>();
  readonly #others: SharedHeaders;

  constructor(allowed: readonly string[] = []) {
    const vary = allowed.length > 0 ? { vary: 'origin' } : undefined;
    for (const origin of allowed) {
      const cors = { 'access-control-allow-origin': origin, 'access-control-expose-headers': '*' };
      this.#allowed.set(origin, new SharedHeaders(origin === '*' ? cors : { ...cors, ...vary }));
      if (origin !== '*') this.#forBeacons.set(origin, beaconHeaders(origin));
    }
    this.#others = this.#allowed.get('*') ?? new SharedHeaders({ ...vary });
  }

  headersFor(head: RequestHead, takesBeacons = false): SharedHeaders {
    const origin = head.header('origin');
    const isAnyPreflight = takesBeacons && head.method === 'OPTIONS' && this.#allowed.has('*');
    if (isAnyPreflight && origin !== undefined && ORIGIN.test(origin)) return beaconHeaders(origin);
    return (takesBeacons ? this.#forBeacons : this.#allowed).get(origin) ?? this.#others;
  }

  /** Whether the request is from a page that `allowedOrigins` names. */
  allows(head: RequestHead): boolean {
    const origin = head.header('origin');
    return origin !== undefined && (this.#allowed.has('*') || this.#allowed.has(origin));
  }

  /** A browser sends some writes without asking first, so leaving out the CORS headers does not stop them. */
  isForeignPage(head: RequestHead): boolean {
    const site = head.header('sec-fetch-site');
    const origin = head.header('origin');
    if (this.#allowed.has('*') || this.#allowed.has(origin)) return false;
    if (site !== undefined) return site === 'cross-site' || site === 'same-site';
    // Browsers send no Sec-Fetch-Site over plain HTTP, but for localhost. Other clients send no Origin.
    return origin !== undefined && !needsPreflight(head) && !isOwnOrigin(origin, head);
  }
}

/** A beacon always asks to send its credentials, so its preflight fails on a `*` or without that leave. */
function beaconHeaders(origin: string): SharedHeaders {
  return new SharedHeaders({
    'access-control-allow-origin': origin,
    'access-control-allow-credentials': 'true',
    'access-control-expose-headers': '*',
    vary: 'origin',
  });
}

/** A foreign page's preflight fails, so such a write is not from one, whatever a proxy made of Host. */
function needsPreflight(head: RequestHead): boolean {
  return (
    head.method !== 'POST' ||
    /^bearer /i.test(head.header('authorization') ?? '') ||
    PREFLIGHTED_TYPE.test(head.header('content-type') ?? '')
  );
}

/** The proxies' headers can be trusted for this, since a page cannot set them without a preflight. */
function isOwnOrigin(origin: string, head: RequestHead): boolean {
  const page = URL.parse(origin);
  if (!page) return false;
  const port = page.port || (page.protocol === 'https:' ? '443' : '80');
  const hosts = [
    head.header('host'),
    head.header('x-forwarded-host')?.split(',', 1)[0],
    FORWARDED_HOST.exec(head.header('forwarded') ?? '')?.[1],
  ];
  // A host with no port stands for any, because proxies often drop it.
  const own = [page.hostname, `${page.hostname}:${port}`];
  return hosts.some((host) => host !== undefined && own.includes(host.trim().toLowerCase()));
}

/** The same for every origin: it grants nothing without the shared `access-control-allow-origin`. */
export function preflightReply(head: RequestHead, methods: readonly string[]): Reply {
  const asked = head.header('access-control-request-headers') ?? '';
  return new Reply(204, {
    allow: [...methods, 'OPTIONS'].join(', '),
    'access-control-allow-methods': methods.join(', '),
    'access-control-allow-headers': HEADER_NAMES.test(asked) ? asked : 'authorization, *',
    'access-control-max-age': '600',
  });
}
