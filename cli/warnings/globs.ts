// Compares globs with each other, where a sink compares one with a name.
import { matchesGlob } from '../../sidecar/base/glob.ts';

/** Whether some name matches both. */
export function overlap(one: string, other: string): boolean {
  if (!/[*?]/.test(other)) return matchesGlob(one, other);
  if (!/[*?]/.test(one)) return matchesGlob(other, one);
  // `row[column]`: whether the rest of `one` and the rest of `other`, from `column`, have a name in common.
  let below: boolean[] = [];
  for (let at = one.length; at >= 0; at--) {
    const row = Array.from({ length: other.length + 1 }, () => false);
    for (let column = other.length; column >= 0; column--) {
      const [mine, theirs] = [one.at(at), other.at(column)];
      if (mine === '*' || theirs === '*') row[column] = below[column] || row[column + 1];
      else if (!mine || !theirs) row[column] = mine === theirs;
      else row[column] = (mine === theirs || mine === '?' || theirs === '?') && below[column + 1];
    }
    below = row;
  }
  return Boolean(below[0]);
}

/** Whether every name of `inner` matches `outer`. In doubt it says no. */
export function covers(outer: string, inner: string): boolean {
  return !(outer.includes('?') && inner.includes('*')) && matchesGlob(outer, inner);
}
