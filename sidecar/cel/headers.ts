/** Headers as a CEL map. HTTP's names have no case and Kafka's do, so the exact name is tried first. */
export function headerMap(headers: readonly (readonly [name: string, text: string])[]): Map<string, string> {
  const exact = new Map(headers);
  const folded = new Map(headers.map(([name, text]) => [name.toLowerCase(), text]));
  // Not a subclass: the evaluator knows a map by its constructor.
  return Object.assign(new Map(exact), {
    get: (name: string) => exact.get(name) ?? folded.get(String(name).toLowerCase()),
  });
}

export function isHeaderMap(map: Map<unknown, unknown>): map is Map<string, string> {
  return Object.hasOwn(map, 'get');
}

/** Every spelling goes, or a secret would pass for the case of its name. */
export function withoutHeaders(headers: Map<string, string>, names: unknown[]): Map<string, string> {
  const folded = new Set(names.map((name) => (typeof name === 'string' ? name.toLowerCase() : name)));
  return headerMap([...headers].filter(([name]) => !folded.has(name.toLowerCase())));
}
