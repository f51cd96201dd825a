import { spend } from './budget.ts';

/** Paid whether or not the zone is cached, so that a record's cost does not depend on those before it. */
const ZONE_UNITS = 200;
const ZONES_CACHED_MAX = 64;
const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;
const HOURS_CACHED_MAX = 256;

/** How far a zone's clocks are ahead of UTC at a moment, in milliseconds. */
export type Zone = (ms: number) => number;

export const UTC: Zone = () => 0;
const zones = new Map<string, Zone>();

/** Of `Z`, `+02`, `+0200` or `+02:00`, and with seconds. */
export function offsetMsOf(text: string): number | undefined {
  if (/^(Z|UTC|GMT)$/i.test(text)) return 0;
  const [, sign, hours, minutes = '0', seconds = '0'] =
    /^([+-])([01]\d|2[0-3])(?::?([0-5]\d))?(?::([0-5]\d))?$/.exec(text) ?? [];
  if (!sign) return undefined;
  return Number(`${sign}1000`) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
}

function namedZone(timeZone: string): Zone {
  let format: Intl.DateTimeFormat;
  try {
    format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset', year: 'numeric' });
  } catch {
    throw new Error('a time zone is a name such as Europe/Berlin, or an offset such as +02:00');
  }
  const lookUp = (ms: number): number => offsetMsOf(format.format(ms).split('GMT')[1] || 'Z') as number;
  // A look-up is slow, and within nearly every hour the offset is the same throughout.
  const hours = new Map<number, number | null>();
  return (ms) => {
    const start = Math.floor(ms / HOUR_MS) * HOUR_MS;
    if (!hours.has(start)) {
      if (hours.size >= HOURS_CACHED_MAX) hours.clear();
      const offset = lookUp(start);
      hours.set(start, offset === lookUp(start + HOUR_MS - 1) ? offset : null);
    }
    return hours.get(start) ?? lookUp(ms);
  };
}

export function zoneOf(name: string): Zone {
  const fixed = offsetMsOf(name);
  if (fixed !== undefined) return () => fixed;
  spend(ZONE_UNITS);
  let zone = zones.get(name);
  if (!zone) {
    zone = namedZone(name);
    if (zones.size >= ZONES_CACHED_MAX) zones.clear();
    zones.set(name, zone);
  }
  return zone;
}

/** The moment at which a zone's clocks show this. Of two, the first; in a gap, as if they had not changed yet. */
export function momentMsOf(wallMs: number, zone: Zone): number {
  const [before, after] = [zone(wallMs - DAY_MS), zone(wallMs + DAY_MS)];
  const isAfter = zone(wallMs - before) !== before && zone(wallMs - after) === after;
  return wallMs - (isAfter ? after : before);
}
