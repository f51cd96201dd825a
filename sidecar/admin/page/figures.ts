// How figures are written, on the status page and by the commands.

export const formatCount = (count: number): string => Math.round(count).toLocaleString('en-US');

export const formatPercent = (share: number): string => `${Math.round(share * 100)}%`;

/** As in "1 record" and "1,200 records". */
export const countOf = (count: number, noun: string): string =>
  `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;

export function formatRate(perSecond: number): string {
  return `${perSecond > 0 && perSecond < 10 ? Number(perSecond.toFixed(1)) : formatCount(perSecond)}/s`;
}

/** In its largest unit. */
export function formatSeconds(seconds: number): string {
  if (seconds < 120) return `${Math.max(0, Math.floor(seconds))} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

/** The time since `instant`. */
export function formatAge(instant: string, nowMs: number): string {
  return formatSeconds((nowMs - Date.parse(instant)) / 1000);
}
