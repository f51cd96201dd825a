// How figures are written, on the status page and by the commands.

export const formatCount = (count: number): string => Math.round(count).toLocaleString('en-US');

export const formatPercent = (share: number): string => `${Math.round(share * 100)}%`;

/** As in "1 record" and "1,200 records". */
export const countOf = (count: number, noun: string): string =>
  `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;

export function formatRate(perSecond: number): string {
  return `${perSecond > 0 && perSecond < 10 ? Number(perSecond.toFixed(1)) : formatCount(perSecond)}/s`;
}

/** The time since `instant`, in its largest unit. */
export function formatAge(instant: string, nowMs: number): string {
  const seconds = Math.max(0, (nowMs - Date.parse(instant)) / 1000);
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

export const formatSeconds = (seconds: number): string =>
  formatAge(new Date(0).toISOString(), seconds * 1000);
