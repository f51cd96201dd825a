// Trace and span ids, which are bytes in protobuf and hex digits everywhere else.
import type { Field } from './types.ts';

export function describeId({ idBytes }: Field): string {
  return `${2 * idBytes || 'pairs of'} hex digits`;
}

/** Any id may be empty. */
export function isHexId({ idBytes }: Field, text: string): boolean {
  const fits = idBytes && text ? text.length === 2 * idBytes : text.length % 2 === 0;
  return fits && !/[^\da-f]/i.test(text);
}
