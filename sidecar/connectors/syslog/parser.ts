// One syslog message, in the form of RFC 5424 or RFC 3164, as fields. It never fails: what it cannot
// read is left in `message`. Every pattern is anchored and bounded, so the time is linear.
import { isUtf8 } from 'node:buffer';
import { LocalTimes } from './local-times.ts';

export interface SyslogMessage {
  message: string;
  timestamp?: string | undefined;
  hostname?: string | undefined;
  appName?: string | undefined;
  procId?: string | undefined;
  msgId?: string | undefined;
  facility?: string;
  severity?: string;
  structuredData?: StructuredData;
  /** Every byte as it came, for a message that is not UTF-8. */
  rawBase64?: string;
  /** The address that it came from. */
  peer?: string;
}

/** A name that repeats within an element has a list of its values. */
type StructuredData = Record<string, Record<string, string | string[]>>;

const SEVERITIES = ['emerg', 'alert', 'crit', 'err', 'warning', 'notice', 'info', 'debug'];
const FACILITIES = [
  ...'kern user mail daemon auth syslog lpr news uucp cron authpriv ftp ntp audit alert clock'.split(' '),
  ...Array.from({ length: 8 }, (_, index) => `local${index}`),
];

const PRIORITY = /^<(\d{1,3})>/;
const RFC_3339 = String.raw`\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,9})?(?:Z|[+-]\d\d:\d\d)`;
const FIELD = '([^ ]{1,255})';
const HEADER_5424 = new RegExp(`^1 (-|${RFC_3339}) ${FIELD} ${FIELD} ${FIELD} ${FIELD} `);
const ELEMENT_START = /\[([^ =\]"]{1,255})/y;
const PARAMETER_START = / ([^ =\]"]{1,255})="/y;
const FULL_TIME = new RegExp(`^ ?(${RFC_3339}) `);
const LOCAL_TIME = /^ ?([A-Z][a-z]{2}) {1,2}(\d\d?) (?:(\d{4}) )?(\d\d):(\d\d):(\d\d)(\.\d{1,9})?:? /;
const HOSTNAME = /^([\w.:%-]{0,254}\w) /;
/** rsyslog leaves out the colon when it relays a message of the newer form in the older. */
const TAG = /^([^\s:[\]]{1,128})(?:\[([^\s\]]{1,128})\]:?|:)(?: |$)/;

export class SyslogParser {
  readonly #localTimes: LocalTimes;

  constructor(timeZone: string | undefined) {
    this.#localTimes = new LocalTimes(timeZone);
  }

  parse(bytes: Buffer, nowMs: number): SyslogMessage {
    const message = this.#parseText(bytes.toString(), nowMs);
    if (!isUtf8(bytes)) message.rawBase64 = bytes.toString('base64');
    return message;
  }

  #parseText(text: string, nowMs: number): SyslogMessage {
    const priority = PRIORITY.exec(text);
    const code = Number(priority?.[1]);
    if (!priority || code >> 3 >= FACILITIES.length) return { message: text };
    const rest = text.slice(priority[0].length);
    const fields = parse5424(rest) ?? this.#parse3164(rest, nowMs);
    return { ...fields, facility: FACILITIES[code >> 3], severity: SEVERITIES[code & 7] };
  }

  #parse3164(text: string, nowMs: number): SyslogMessage {
    const full = FULL_TIME.exec(text);
    const time = full ?? LOCAL_TIME.exec(text);
    const timestamp = full ? validTime(full[1]) : time && this.#localTimes.resolve(time.slice(1), nowMs);
    // Without a time there is no telling a host's name from the message's first word.
    if (!time || !timestamp) return { message: text };
    let rest = text.slice(time[0].length);
    const host = HOSTNAME.exec(rest);
    rest = rest.slice(host?.[0].length);
    const tag = TAG.exec(rest);
    const message = rest.slice(tag?.[0].length);
    return { message, timestamp, hostname: host?.[1], appName: tag?.[1], procId: tag?.[2] };
  }
}

function validTime(text: string): string | undefined {
  return Number.isNaN(Date.parse(text)) ? undefined : text;
}

function parse5424(text: string): SyslogMessage | undefined {
  const header = HEADER_5424.exec(text);
  if (!header) return undefined;
  const [timestamp, hostname, appName, procId, msgId] = header
    .slice(1)
    .map((field) => (field === '-' ? undefined : field));
  if (timestamp && !validTime(timestamp)) return undefined;
  const rest = text.slice(header[0].length);
  const structuredData: StructuredData = Object.create(null);
  const end = rest[0] === '-' ? 1 : readStructuredData(rest, structuredData);
  const fields = { timestamp, hostname, appName, procId, msgId };
  // Some senders, Heroku's among them, leave the structured data out altogether.
  if (end <= 0 || (end < rest.length && rest[end] !== ' ')) return { message: rest, ...fields };
  const message = rest.slice(rest[end + 1] === '\ufeff' ? end + 2 : end + 1);
  return { message, ...fields, ...(end > 1 && { structuredData }) };
}

function matchAt(pattern: RegExp, text: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text);
}

/** Returns where the elements end, or -1 if one is malformed. */
function readStructuredData(text: string, into: StructuredData): number {
  let at = 0;
  for (let element; (element = matchAt(ELEMENT_START, text, at)); at++) {
    const parameters = (into[element[1]] ??= Object.create(null));
    at += element[0].length;
    for (let parameter; (parameter = matchAt(PARAMETER_START, text, at)); at++) {
      const start = at + parameter[0].length;
      for (at = start; at < text.length && text[at] !== '"'; at++) if (text[at] === '\\') at++;
      const value = text.slice(start, at).replace(/\\(["\\\]])/g, '$1');
      const known = parameters[parameter[1]];
      if (Array.isArray(known)) known.push(value);
      else parameters[parameter[1]] = known === undefined ? value : [known, value];
    }
    if (text[at] !== ']') return -1;
  }
  return at;
}
