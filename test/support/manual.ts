// The manual's pages, cut into prose and code blocks.
import assert from 'node:assert/strict';
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export const ROOT = join(import.meta.dirname, '../..');
export const PAGES = globSync(['*.md', 'docs/**/*.md'], { cwd: ROOT });

export const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');

/** Throws at a fence that does not close, which would show the rest of the page as code, and hide it from the tests. */
export function parsePage(page: string) {
  const blocks: { language: string; text: string }[] = [];
  const prose = read(page).replace(
    /^( *)```(\w*)\n(.*?)^ *```(.*?)$/gms,
    (_, indent, language, text, rest) => {
      assert.equal(rest, '', `${page}: text follows the end of a code block`);
      blocks.push({ language, text: text.replace(new RegExp(`^${indent}`, 'gm'), '') });
      return '';
    },
  );
  assert.doesNotMatch(prose, /```/, `${page}: a code block does not end`);
  return { prose, blocks };
}

export const blocksOf = (page: string, language: string) =>
  parsePage(page)
    .blocks.filter((block) => block.language === language)
    .map(({ text }) => text);
