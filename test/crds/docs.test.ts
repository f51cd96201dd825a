// Holds the manual's links, examples, names and defaults to the product.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { existsSync, globSync } from 'node:fs';
import { stripTypeScriptTypes } from 'node:module';
import { basename, dirname, join } from 'node:path';
import { test } from 'node:test';
import type { Command } from 'commander';
import { parse, parseAllDocuments } from 'yaml';
import { checkPipeline } from '../../cli/pipeline-file.ts';
import { createProgram } from '../../cli/program.ts';
import { SINK_KINDS, SOURCE_KINDS } from '../../crds/connectors/registry.ts';
import { blocksOf, PAGES, parsePage, ROOT, read } from '../support/manual.ts';

const GENERATED = /<!-- Generated /;
/** Other files that show users commands, or send them to a page. */
const NOTES = globSync(['examples/**/*.{yaml,html}', 'docs/**/*.yaml', 'charts/**/*.{yaml,txt}'], {
  cwd: ROOT,
});

const prose = (page: string) => parsePage(page).prose;
/** What a page's prose sets in backticks. */
const spansOf = (page: string) => Array.from(prose(page).matchAll(/`([^`]+)`/g), (match) => match[1]);
/** Fails with all that `find` gives for any file, each under that file's name. */
const assertNone = (files: string[], find: (file: string) => string[]) =>
  assert.deepEqual(
    files.flatMap((file) => find(file).map((found) => `${file}: ${found}`)),
    [],
  );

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

const mentions = NOTES.flatMap((page) =>
  [...read(page).matchAll(/(docs\/[\w/-]+\.md)(?:#([\w-]+))?/g)].map(([, target, anchor]) => ({
    page,
    target,
    anchor,
  })),
);

test('every link leads to a file, and to a heading in it', () => {
  assert.ok(links.length > 100 && mentions.length > 10);
  const broken = [...links, ...mentions].filter(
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
      ...blocksOf(page, 'yaml'),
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

const parsesInShell = (text: string) => {
  const { status, stderr } = spawnSync('sh', ['-n'], { input: text, encoding: 'utf8' });
  assert.equal(status, 0, `${stderr}in:\n${text}`);
};

/** What parses each kind of block. Other tests check `yaml`, `sql` and `diff`, and the rest are pictures and output. */
const PARSERS: Record<string, ((text: string) => unknown) | null> = {
  json: JSON.parse,
  js: stripTypeScriptTypes,
  ts: stripTypeScriptTypes,
  sh: parsesInShell,
  console: (text) => parsesInShell((text.match(/(?<=^\$ ).*/gm) ?? []).join('\n')),
  yaml: null,
  sql: null,
  diff: null,
  mermaid: null,
  '': null,
};

test('every code block ends, and parses in its language', () => {
  for (const page of PAGES) {
    for (const { language, text } of parsePage(page).blocks) {
      assert.ok(language in PARSERS, `${page}: nothing checks a block of ${language}`);
      assert.doesNotThrow(() => PARSERS[language]?.(text), page);
    }
  }
});

const program = createProgram();
const withSubcommands = (command: Command): Command[] => [
  command,
  ...command.commands.flatMap(withSubcommands),
];
const optionOf = (command: Command, flag: string) =>
  withSubcommands(command)
    .flatMap(({ options }) => options)
    .find(({ long, short }) => flag === long || flag === short);

/** Takes what follows `weir`. Prose names commands without their arguments, so none is required. */
function isCommandLine(line: string) {
  const words = line.split(/\s+/).filter(Boolean);
  let command: Command | undefined = program;
  while (command?.commands.length && /^\w/.test(words[0] ?? '')) {
    const name = words.shift();
    command = command.commands.find((each) => each.name() === name);
  }
  if (!command) return false;
  const isChoice = (choices?: string[], word?: string) => !choices || !word || choices.includes(word);
  return (
    isChoice(command.registeredArguments[0]?.argChoices, words[0]) &&
    words.every((word, index) => {
      if (!/^--?[a-z]/.test(word) || word === '--help') return true;
      const option = optionOf(command, word.split('=')[0]);
      return option !== undefined && isChoice(option.argChoices, words[index + 1]);
    })
  );
}

/** Where a command can begin: a line, a comment's example, a span, a pipe, a substitution, or after variables. */
const WEIR_LINE =
  /(?:^ *|^# {3}|`|\$ |\$\(|[|&;] |-- |npx |\b[A-Z_]+=\S+ )weir ((?:[a-z]|--)[^`|#&;)>\n]*)/gm;

test('every weir command that is shown exists, with its flags and their choices', () => {
  const linesOf = (file: string) =>
    Array.from(read(file).replaceAll('\\\n', '').matchAll(WEIR_LINE), (match) =>
      match[1].replace(/"[^"]*("|$)|'[^']*('|$)/g, 'text'),
    );
  assert.ok(linesOf('examples/postgres.yaml').includes('run examples/postgres.yaml'));
  assertNone([...PAGES, ...NOTES], (file) => linesOf(file).filter((line) => !isCommandLine(line)));
});

/** The users' pages. Those for contributors also name the flags and variables of tests. */
const USER_PAGES = PAGES.filter((page) => !/internals|CONTRIBUTING|performance/.test(page));

test('every flag that is named by itself exists', () => {
  const others = [
    '--help',
    '--install-links',
    '--reuse-values',
    '--reset-then-reuse-values',
    '--set',
    '--delete-emptydir-data',
  ];
  assertNone(USER_PAGES, (page) =>
    spansOf(page)
      .flatMap((span) => /^--[a-z-]+/.exec(span) ?? [])
      .filter((flag) => !optionOf(program, flag) && !others.includes(flag)),
  );
});

test('every file of the project, npm script and chart value that is named exists', () => {
  const { scripts } = JSON.parse(read('package.json'));
  const values = parse(read('charts/weir/values.yaml'));
  const named = (page: string, pattern: RegExp) => read(page).match(pattern) ?? [];
  assertNone([...PAGES, ...NOTES], (page) => [
    ...named(
      page,
      /(?<![\w/.-])(bench|bin|charts|cli|crds|examples|operator|proto|scripts|sidecar|test|\.ci)\/[\w/.-]*[\w/]/g,
    )
      // The reader is to write these.
      .filter((path) => !/spool|version-N/.test(path) && !existsSync(join(ROOT, path))),
    ...named(page, /(?<=npm run )[\w:]+/g).filter((name) => !(name in scripts)),
    ...named(page, /(?<=--set (\S+,)?)[\w.]+(?==)/g).filter(
      (path) => path.split('.').reduce((value, key) => value?.[key], values) === undefined,
    ),
  ]);
});

/** Names in other programs, and those of OTLP that Weir derives from the protocol's definition. */
const FOREIGN_NAMES =
  /^(isEndOfStream|AbortMultipartUpload|hasValue|getHours|IdempotentProducer|constructEvent|(Logs|Trace|Metrics)Service|asDouble|asInt|aggregationTemporality|isMonotonic)$/;

test('every field, reason and variable that is named occurs in the product', () => {
  const code = globSync('{bin,charts,cli,crds,operator,proto,sidecar}/**/*.{ts,js,yaml,proto}', {
    cwd: ROOT,
  });
  const words = new Set(code.flatMap((file) => read(file).match(/\w+/g) ?? []));
  const namesIn = (span: string) => span.match(/\b([A-Za-z][a-z]+([A-Z][a-z]+)+|WEIR_[A-Z_]+)\b/g) ?? [];
  assertNone(USER_PAGES, (page) =>
    spansOf(page)
      .flatMap(namesIn)
      .filter((name) => !words.has(name) && !FOREIGN_NAMES.test(name)),
  );
});

const SPEC = JSON.parse(read('crds/streampipeline.schema.json')).properties.spec;
const [SOURCE, SINK] = [SPEC.properties.sources.items, SPEC.properties.sinks.items];
const fieldAt = (schema, path: string) =>
  path.split('.').reduce((parent, key) => (parent?.items ?? parent)?.properties?.[key], schema);

test('every setting that is named by its path exists', () => {
  assertNone(PAGES, (page) =>
    spansOf(page)
      .flatMap(
        (span) =>
          /(?<=^(spec\.)?)(log|limits|autoscaling|backpressure|service)\.[\w.]+/.exec(span)?.[0] ?? [],
      )
      // Two fields of /status, two of OpenTelemetry's, and KEDA's annotations.
      .filter(
        (path) =>
          !['log.backlogBytes', 'log.roomBytes', 'log.level', 'service.name', 'autoscaling.keda.sh'].includes(
            path,
          ) && !fieldAt(SPEC, path),
      ),
  );
});

/** The parts of a spec that a page's tables of fields can be about. */
function subjectsOf(page: string) {
  const kind = basename(page, '.md');
  const subjects = {
    bucket: [fieldAt(SPEC, 'log.bucket')],
    sinks: [SINK, fieldAt(SINK, 'http')],
    webhook: [fieldAt(SOURCE, 'webhook.endpoints.hmac')],
  }[kind];
  return subjects ?? [fieldAt(SOURCE, kind), fieldAt(SINK, kind)];
}

/** What a table says that the schema does not. A default in words, such as "detected", is not compared. */
function mistakesIn(table: string, subject) {
  const seen = new Set<string>();
  return table
    .trim()
    .split('\n')
    .flatMap((row) => {
      const [, fields, shown] = row.split('|').map((cell) => cell.trim());
      const defaults = shown.replaceAll('`', '').split(', ');
      return Array.from(fields.matchAll(/`(\w+)`/g)).flatMap(([, name], index) => {
        const field = fieldAt(subject, name);
        if (!field) return `${name} is no field`;
        if (seen.has(name)) return `${name} is listed twice`;
        seen.add(name);
        const described = /Default: (\w+)\.$/.exec(field.description)?.[1];
        const actual = field.default ?? (field.type === 'boolean' ? false : described);
        const isCompared = /^(`[^`]*`(, `[^`]*`)*|\d+)$/.test(shown);
        return isCompared && defaults[index] !== `${actual}` ? `${name} is ${actual} by default` : [];
      });
    });
}

test('the tables of fields that are written by hand agree with the schema', () => {
  const tablesOf = (page: string) =>
    prose(page).match(/(?<=^\| Field[^|]*\| Default \|.*\n.*\n)(\|.*\n)+/gm) ?? [];
  const pages = PAGES.filter((page) => !GENERATED.test(read(page)));
  assert.ok(pages.flatMap(tablesOf).length > 15);
  assertNone(pages, (page) =>
    tablesOf(page).flatMap(
      (table) =>
        subjectsOf(page)
          .map((subject) => mistakesIn(table, subject))
          .sort((one, other) => one.length - other.length)[0],
    ),
  );
});
