/** A target, a quoted string, a sign, or a word. Each also ends with the text, so that none is scanned twice. */
const TOKENS = /<[^>]*>?|"(?:[^"\\]|\\.?)*"?|[;,=]|[^\s;,=<"]+/gs;

/** The target of the first link with the relation `next`, in a Link header (RFC 8288). */
export function nextLink(header: string): string | undefined {
  const tokens = header.match(TOKENS) ?? [];
  let target: string | undefined;
  for (const [at, token] of tokens.entries()) {
    if (token === ',') target = undefined;
    else if (token.startsWith('<')) target = token.slice(1, -1);
    else if (
      target !== undefined &&
      token === ';' &&
      tokens[at + 1]?.toLowerCase() === 'rel' &&
      tokens[at + 2] === '='
    ) {
      if (
        (tokens[at + 3] ?? '')
          .toLowerCase()
          .split(/[\s"]+/)
          .includes('next')
      )
        return target;
    }
  }
  return undefined;
}
