// RFC 3164's times name neither a year nor a zone.
const MONTHS = 'Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec'.split(' ');
const MINUTE_MS = 60_000;
/** A sender's clock may be ahead. A time that is further ahead than this is from last year. */
const AHEAD_MS_MAX = 31 * 24 * 60 * MINUTE_MS;

export class LocalTimes {
  readonly #zone: Intl.DateTimeFormat | undefined;
  /** Asking for an offset is slow, and most messages fall in the same minute as the one before. */
  #last = { wallMinute: Number.NaN, offsetMs: 0 };

  constructor(timeZone: string | undefined) {
    if (timeZone) this.#zone = new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' });
  }

  /** From the parts of `Oct 11 [2030] 22:14:15[.123]` to RFC 3339 in UTC. Undefined if there is no such time. */
  resolve(
    [monthName, day, year, hour, minute, second, fraction = '']: string[],
    nowMs: number,
  ): string | undefined {
    const month = MONTHS.indexOf(monthName);
    if (month < 0 || +hour > 23 || +minute > 59 || +second > 59) return undefined;
    const thisYear = new Date(nowMs).getUTCFullYear();
    for (const candidate of year ? [+year] : [thisYear + 1, thisYear, thisYear - 1]) {
      const wallMs = Date.UTC(candidate, month, +day, +hour, +minute, +second);
      if (new Date(wallMs).getUTCDate() !== +day || (!year && wallMs > nowMs + AHEAD_MS_MAX)) continue;
      return new Date(wallMs - this.#offsetMs(wallMs)).toISOString().replace('.000', fraction);
    }
    return undefined;
  }

  #offsetMs(wallMs: number): number {
    const zone = this.#zone;
    if (!zone) return 0;
    const wallMinute = Math.floor(wallMs / MINUTE_MS);
    if (wallMinute !== this.#last.wallMinute) {
      // Twice, since the first guess at the instant may lie across a change of the clocks.
      this.#last = { wallMinute, offsetMs: offsetAt(zone, wallMs - offsetAt(zone, wallMs)) };
    }
    return this.#last.offsetMs;
  }
}

function offsetAt(zone: Intl.DateTimeFormat, instantMs: number): number {
  const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(zone.format(instantMs)) ?? [];
  return (sign === '-' ? -1 : 1) * (+hours * 60 + +minutes) * MINUTE_MS;
}
