// `set` and `remove`: a copy of a map with one nested field changed. What is not on the path is shared.
import { CONTAINER_UNITS, SCALAR_UNITS, spend } from './budget.ts';
import { isHeaderMap, withoutHeaders } from './headers.ts';
import { typeName } from './json.ts';

const PATH_NAMES_MAX = 64;
const REMOVED = Symbol('removed');

/** `"a.b"`, or a list such as `["a", "b.c", 0]` for names with dots and for places in lists. */
type Path = string | unknown[];

function namesOf(path: Path): unknown[] {
  const names = typeof path === 'string' ? path.split('.', PATH_NAMES_MAX + 1) : path;
  if (path.length === 0 || names.length > PATH_NAMES_MAX)
    throw new Error(`a path has from 1 to ${PATH_NAMES_MAX} names`);
  for (const name of names) {
    if (typeof name !== 'string' && typeof name !== 'bigint')
      throw new Error(`a path holds strings and ints, not ${typeName(name)}`);
  }
  return names;
}

function changed(parent: unknown, names: unknown[], depth: number, value: unknown): unknown {
  if (depth === names.length) return value;
  const name = names[depth];
  if (Array.isArray(parent) && typeof name === 'bigint' && name >= 0 && name < parent.length) {
    spend(CONTAINER_UNITS + parent.length);
    const child = changed(parent[Number(name)], names, depth + 1, value);
    return child === REMOVED ? parent.toSpliced(Number(name), 1) : parent.with(Number(name), child);
  }
  const isMap = parent instanceof Map;
  if (value === REMOVED && (!isMap || parent.get(name) === undefined)) return parent;
  if (!isMap && (typeof name === 'bigint' || (parent !== undefined && parent !== null))) {
    const where = names.slice(0, depth).join('.');
    const cause = typeof name === 'bigint' ? `has no element ${name}` : `is a ${typeName(parent)}, not a map`;
    throw new Error(`set(): ${where} ${cause}`);
  }
  spend(CONTAINER_UNITS + SCALAR_UNITS * (isMap ? parent.size : 1));
  const child = changed(isMap ? parent.get(name) : undefined, names, depth + 1, value);
  if (child === REMOVED && isMap && isHeaderMap(parent)) return withoutHeaders(parent, [name]);
  const copy = new Map<unknown, unknown>(isMap ? parent : undefined);
  if (child === REMOVED) copy.delete(name);
  else copy.set(name, child);
  return copy;
}

/** Makes the maps on the way that are missing or null. */
export function setPath(base: Map<unknown, unknown>, path: Path, value: unknown): unknown {
  return changed(base, namesOf(path), 0, value);
}

/** A field that is not there is no failure. */
export function removePath(base: Map<unknown, unknown>, path: Path): unknown {
  return changed(base, namesOf(path), 0, REMOVED);
}
