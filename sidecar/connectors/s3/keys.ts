// Where an object goes: folders in Hive's style, which DuckDB, Athena and Spark read as columns.
import { createHash } from 'node:crypto';
import type { Label } from '../../record/entry.ts';

const HOUR_MS = 3_600_000;
/** Stores that keep objects as files allow 255 bytes for each folder's name. */
const NAME_CHARACTERS_MAX = 249;
const HASH_CHARACTERS = 16;

/** A stream's name may hold anything, and stays one folder. */
function folderName(name: string): string {
  const escaped = encodeURIComponent(name.toWellFormed()).replaceAll(
    /[!'()*~]/g,
    (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  if (escaped.length <= NAME_CHARACTERS_MAX) return escaped;
  const hash = createHash('sha256').update(name).digest('hex').slice(0, HASH_CHARACTERS);
  return `${name.replaceAll(/[^\w.-]/g, '_').slice(0, NAME_CHARACTERS_MAX - HASH_CHARACTERS - 1)}-${hash}`;
}

let last = { name: '', hour: Number.NaN, folders: '' };

/** Such as "topic=orders/date=2031-05-06/hour=07/", in UTC. */
export function foldersOf({ name }: Pick<Label, 'name'>, receivedAtMs: number): string {
  const hour = Math.floor(receivedAtMs / HOUR_MS);
  if (name !== last.name || hour !== last.hour) {
    const [date, time] = new Date(hour * HOUR_MS).toISOString().split('T');
    last = { name, hour, folders: `topic=${folderName(name)}/date=${date}/hour=${time.slice(0, 2)}/` };
  }
  return last.folders;
}
