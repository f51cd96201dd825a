/** Text for a paragraph or a table cell, where `<`, `$`, `*` and `|` would mean something. */
export const plain = (text: string): string => text.replace(/[<$*|]/g, '\\$&');

export function table(heads: string[], rows: string[][]): string {
  return [heads, heads.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}
