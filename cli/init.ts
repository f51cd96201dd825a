// `weir init`: copies an example, which the build puts in dist/ with the schema.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { print, printable } from './terminal.ts';

const ROOT = join(import.meta.dirname, '..');
const SCHEMA = 'streampipeline.schema.json';

/** The path as one argument in a shell, and on one line. */
function shellWord(path: string): string {
  const word = printable(path).replace(/^-/, './-');
  return /^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** An example's opening comment shows its commands indented. The first run of them starts it. */
function commandsOf(pipeline: string): string {
  return (/^(# {3}\S.*\n)+/m.exec(pipeline)?.[0] ?? '').replace(/^# /gm, '');
}

export async function init(example: string, file: string, { force }: { force?: boolean }): Promise<void> {
  const pipeline = readFileSync(join(ROOT, 'examples', example), 'utf8').replaceAll(
    `examples/${example}`,
    () => shellWord(file),
  );
  const schema = join(dirname(file), SCHEMA);
  mkdirSync(dirname(file), { recursive: true });
  try {
    writeFileSync(file, `# yaml-language-server: $schema=./${SCHEMA}\n${pipeline}`, {
      flag: force ? 'w' : 'wx',
    });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    throw new Error(`${file} exists already: name another file, or add --force to replace it`);
  }
  // Not a copy, which would keep the mode of a read-only install.
  writeFileSync(schema, readFileSync(join(ROOT, 'crds', SCHEMA)));
  await print(
    `Wrote ${printable(file)}, and ${printable(schema)} for your editor. Next:\n\n${commandsOf(pipeline)}`,
  );
}
