// Holds the manual's links, YAML and command lines to the product.
import assert from 'node:assert/strict';
import { existsSync, globSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import type { Command } from 'commander';
import { parseAllDocuments } from 'yaml';
import { checkPipeline } from '../../cli/pipeline-file.ts';
import { createProgram } from '../../cli/program.ts';
import { SINK_KINDS, SOURCE_KINDS } from '../../crds/connectors/registry.ts';

const ROOT = join(import.meta.dirname, '../..');
const PAGES = globSync(['*.md', 'docs/**/*.md'], { cwd: ROOT });
const FENCED = /^ *```(\w*)\n(.*?)^ *```$/gms;

const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');
const prose = (page: string) => read(page).replace(FENCED, '');

/** As GitHub makes them. */
function anchorsOf(page: string) {
  const anchors = new Set<string>();
  for (const [, heading] of prose(page).matchAll(/^#+ (.*)/gm)) {
    const anchor = heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-');
    let unique = anchor;
    for (let count = 1; anchors.has(unique); count++) unique = `${anchor}-${count}`;
    anchors.add(unique);
  }
  return anchors;
}

const links = PAGES.flatMap((page) =>
  [
    ...prose(page)
      .replace(/`[^`\n]*`/g, '')
      .matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g),
  ].map(([, path, anchor]) => ({ page, target: path ? join(dirname(page), path) : page, anchor })),
);

test('every link leads to a file, and to a heading in it', () => {
  assert.ok(links.length > 100);
  const broken = links.filter(
    ({ target, anchor }) => !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).has(anchor)),
  );
  assert.deepEqual(
    broken.map(({ page, target, anchor }) => `${page}: ${target}${anchor ? `#${anchor}` : ''}`),
    [],
  );
});

test("the README links to every page that is not a contributor's", () => {
  const linked = new Set(links.filter(({ page }) => page === 'README.md').map(({ target }) => target));
  assert.deepEqual(
    PAGES.filter((page) => /^docs\/(?!internals)/.test(page) && !linked.has(page)),
    [],
  );
});

/** Puts an excerpt in its place in a spec. Gives several specs if it could stand in several places. */
function specsAround(excerpt): object[] {
  if (Array.isArray(excerpt))
    return [
      { steps: excerpt },
      { sources: [{ name: 'hooks', webhook: { port: 4438, endpoints: excerpt } }] },
    ];
  if (excerpt.spec) return [excerpt.spec];
  if (excerpt.sasl) return specsAround({ kafka: excerpt });
  const [key] = Object.keys(excerpt);
  if (!(key in SOURCE_KINDS || key in SINK_KINDS)) return [excerpt];
  const required = { kafka: { brokers: ['kafka:9092'] } }[key];
  const part = { name: 'part', ...excerpt, [key]: { ...required, ...excerpt[key] } };
  return [{ sources: [part] }, { sinks: [part] }];
}

/** None, if the excerpt is valid in some place. */
async function problemsOf(excerpt) {
  const found: string[] = [];
  for (const spec of specsAround(excerpt)) {
    const pipeline = {
      apiVersion: 'weir.dev/v1alpha1',
      kind: 'StreamPipeline',
      metadata: { name: 'excerpt' },
      ...(excerpt.kind && excerpt),
      spec: excerpt.kind ? spec : { sources: [{ name: 'any', http: { port: 4000 } }], ...spec },
    };
    const { problems } = await checkPipeline(Buffer.from(JSON.stringify(pipeline)));
    if (!problems) return [];
    found.push(...problems.map(({ field, message }) => `${field}: ${message}`));
  }
  return found;
}

/** Another program's configuration, which is only parsed. */
const isForeign = (excerpt) =>
  excerpt.kind ? excerpt.kind !== 'StreamPipeline' : /^(exporters$|resource\.)/.test(Object.keys(excerpt)[0]);

test('every YAML example parses, and is a valid pipeline or part of one', async () => {
  const problems: string[] = [];
  let checked = 0;
  for (const page of PAGES) {
    const texts = [
      ...[...read(page).matchAll(FENCED)].filter((match) => match[1] === 'yaml').map((match) => match[2]),
      ...[...read(page).matchAll(/\.yaml <<'EOF'\n(.*?)^EOF$/gms)].map((match) => match[1]),
    ];
    for (const document of texts.flatMap((text) => [...parseAllDocuments(text)])) {
      assert.deepEqual(document.errors, [], page);
      if (isForeign(document.toJS())) continue;
      checked++;
      problems.push(...(await problemsOf(document.toJS())).map((problem) => `${page}: ${problem}`));
    }
  }
  assert.deepEqual(problems, []);
  assert.ok(checked > 30);
  assert.notDeepEqual(await problemsOf({ sinks: [{ name: 'out', stdout: { envelop: true } }] }), []);
});

test('every weir command that a page shows exists, with its flags', () => {
  const program = createProgram();
  const problems: string[] = [];
  for (const page of PAGES) {
    for (const [, line] of read(page).matchAll(/(?:^|`|\$ |\| |-- )weir ([a-z][^`|#\n]*)/gm)) {
      const words = line
        .replace(/"[^"]*"|'[^']*'/g, '')
        .trim()
        .split(/\s+/);
      let command: Command | undefined = program;
      while (command?.commands.length && /^\w/.test(words[0] ?? '')) {
        const name = words.shift();
        command = command.commands.find((each) => each.name() === name);
      }
      const known = [command, ...(command?.commands ?? [])].flatMap((each) => each?.options ?? []);
      const isKnown = (flag: string) => flag === '--help' || known.some(({ long }) => long === flag);
      if (!command || !words.filter((word) => /^--\w/.test(word)).every(isKnown))
        problems.push(`${page}: weir ${line}`);
    }
  }
  assert.deepEqual(problems, []);
});
