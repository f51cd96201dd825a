// Runs the commands of a page in docs/guides/ as they are printed, in one shell, and compares what they print.
import assert from 'node:assert/strict';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { startProgram } from './command.ts';
import { until } from './wait.ts';
import { defer, freePort, MAIN, type Scope, scratchDirectory } from './weir.ts';

const GUIDES = join(import.meta.dirname, '../../docs/guides');
/** These change nothing, so they are run again until they print what the guide shows, as a reader would. */
const ONLY_LOOKS =
  /^(kubectl exec .*-- )?(cat \w|grep |stored|psql -c 'SELECT|weir (status|events|check|retry list|dead list)|s3 lake [|])/;
/** What differs from one run to the next. */
const VARYING: [RegExp, string][] = [
  [/\b[0-9a-f]{16}(-\d+){2}\b|\b[0-9a-f]{8}\b/g, 'ID'],
  [/\d{4}-\d\d-\d\d([T ][\d:.]+(Z|\+00)?)?|hour=\d\d/g, 'TIME'],
  [/\b[\d.]+ (ms|s|min|B|KiB|MiB|GiB|times?)\b|\b\d+%/g, 'AMOUNT'],
  [/ +/g, ' '],
  [/^ | $/gm, ''],
];

/** A command, with what the guide shows of its output, where `...` stands for any lines. Or an edit of pipeline.yaml. */
type Step = { command: string; shown?: string } | { diff: string };

/** A command goes on after a backslash, and to the end of a here-document. */
const COMMAND = String.raw`(?:.*<<'?EOF'?\n(?:.*\n)*?EOF|(?:.*\\\n)*.+)\n`;

function stepsOf(markdown: string) {
  return [...markdown.matchAll(/^```(sh|console|diff)\n(.*?)^```$/gms)].flatMap(
    ([, language, block]): Step[] =>
      language === 'diff'
        ? [{ diff: block }]
        : language === 'sh'
          ? (block.match(new RegExp(COMMAND, 'g')) ?? []).map((command) => ({ command }))
          : [...block.matchAll(new RegExp(String.raw`^\$ (${COMMAND})((?:(?!\$ ).*\n)*)`, 'gm'))].map(
              ([, command, shown]) => ({ command, shown }),
            ),
  );
}

function applyDiff(text: string, diff: string) {
  const side = (without: string) =>
    diff
      .trimEnd()
      .split('\n')
      .filter((line) => !line.startsWith(without))
      .map((line) => line.slice(1))
      .join('\n');
  assert.ok(text.includes(side('+')), `pipeline.yaml lacks:\n${side('+')}`);
  return text.replace(side('+'), () => side('-'));
}

function matches(shown: string, printed: string) {
  const steady = (text: string) =>
    `${VARYING.reduce((result, [pattern, word]) => result.replace(pattern, word), text).trim()}\n`;
  const parts = steady(shown).split(/^\.\.\.\n/m);
  const pattern = parts.map((part) => part.replace(/[^\w\s]/g, '\\$&')).join('(?:.*\n)*');
  return new RegExp(`^${pattern}$`).test(steady(printed));
}

export interface GuideOptions {
  /** The guide's ports. Each is swapped for a free one, so that tests can run side by side. */
  ports: number[];
  /** Further text to swap, such as a server's address or password. */
  swaps?: Record<string, string>;
  /** What to do in place of a command that starts with this text. */
  instead?: Record<string, () => unknown>;
  /** Commands of an earlier section that these sections rely on, by how they start. */
  earlier?: string[];
  env?: Record<string, string>;
  timeoutMs?: number;
}

/** Runs the sections with these headings, in the page's order. */
export async function runGuide(scope: Scope, page: string, headings: string[], options: GuideOptions) {
  const markdown = readFileSync(join(GUIDES, page), 'utf8');
  const earlier = (options.earlier ?? []).map(
    (start) =>
      stepsOf(markdown).find((step) => 'command' in step && step.command.startsWith(start)) ??
      assert.fail(start),
  );
  const sections = markdown.split(/^## /m).filter((section) => headings.includes(section.split('\n')[0]));
  assert.equal(sections.length, headings.length, `${page} lacks one of: ${headings.join(', ')}`);

  const swaps = { ...options.swaps };
  for (const port of [...options.ports, 9464]) swaps[port] = `${await freePort()}`;
  const swapIn = swapper(Object.entries(swaps));
  const swapOut = swapper(Object.entries(swaps).map(([printed, used]) => [used, printed]));
  const shell = startShell(scope, swaps, options.env);
  const editPipeline = async (edit: (text: string) => string) => {
    const file = join((await shell.run('pwd')).output.trim(), 'pipeline.yaml');
    writeFileSync(`${file}.new`, edit(readFileSync(file, 'utf8')));
    renameSync(`${file}.new`, file);
  };

  for (const step of [...earlier, ...sections.flatMap(stepsOf)]) {
    if ('diff' in step) {
      await editPipeline((text) => applyDiff(text, swapIn(step.diff)));
      continue;
    }
    const { command, shown } = step;
    const standIn = Object.entries(options.instead ?? {}).find(([start]) => command.startsWith(start));
    if (standIn) {
      await standIn[1]();
      continue;
    }
    const attempt = async () => {
      const { code, output } = await shell.run(swapIn(command), options.timeoutMs);
      const printed = swapOut(output);
      if (code === 0 && (shown === undefined || matches(shown, printed))) return true;
      throw new Error(
        `$ ${command}exited with ${code}, and printed:\n${printed}\nThe guide shows:\n${shown}`,
      );
    };
    if (ONLY_LOOKS.test(command))
      await until(`${command} prints what is shown`, attempt, options.timeoutMs, 1000);
    else await attempt();
    if (command.startsWith('weir init')) await editPipeline(swapIn);
  }
}

/** Swaps in one pass, the longest text first, and never part of a number. */
function swapper(pairs: string[][]) {
  const table = new Map(pairs.map(([from, to]) => [from, to]));
  const texts = [...table.keys()].sort((one, other) => other.length - one.length);
  const pattern = new RegExp(
    `(?<!\\d)(${texts.map((text) => text.replace(/\W/g, '\\$&')).join('|')})(?!\\d)`,
    'g',
  );
  return (text: string) => text.replace(pattern, (found) => table.get(found) as string);
}

function startShell(scope: Scope, ports: Record<string, string>, moreEnv: object = {}) {
  // An installed `weir`, to try in place of this checkout's.
  const weir = process.env.WEIR_TEST_COMMAND;
  const scratch = scratchDirectory(scope);
  const [directory, programs] = [join(scratch, 'work'), join(scratch, 'bin')];
  for (const each of [directory, programs]) mkdirSync(each);
  const launcher = [
    '#!/bin/sh',
    `[ "$1" = run ] && set -- "$@" --admin-port ${ports[9464]}`,
    `exec ${weir ? `'${weir}'` : `'${process.execPath}' '${MAIN}'`} "$@"`,
  ];
  writeFileSync(join(programs, 'weir'), `${launcher.join('\n')}\n`, { mode: 0o755 });
  const env = {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('NODE_TEST'))),
    PATH: [programs, process.env.PATH].join(delimiter),
    NODE_COMPILE_CACHE: join(tmpdir(), 'weir-compile-cache'),
    WEIR_TERMS_DIR: scratch,
    WEIR_ADMIN_URL: ports[9464],
    WEIR_URL: ports[4437],
    ...moreEnv,
  };
  const bash = startProgram(scope, 'bash', [], { cwd: directory, env, detached: true });
  defer(scope, () => {
    // With whatever the guide left in the background.
    if (bash.child.exitCode === null) process.kill(-(bash.child.pid as number), 'SIGKILL');
    return bash.exited;
  });
  let count = 0;
  return {
    async run(command: string, timeoutMs?: number) {
      const outputFile = join(scratch, `output-${++count}`);
      bash.child.stdin.write(`{ ${command}\n} </dev/null >'${outputFile}' 2>&1; echo "${count} exited $?"\n`);
      const ended = new RegExp(`^${count} exited (\\d+)\n`, 'm');
      await until(
        `${command} ends`,
        () => ended.test(bash.stdout) || bash.child.exitCode !== null,
        timeoutMs,
      );
      const output = existsSync(outputFile) ? readFileSync(outputFile, 'utf8') : bash.stderr;
      return { code: Number(ended.exec(bash.stdout)?.[1]), output };
    },
  };
}
