import type { PipelineSpec } from '../crds/pipeline.ts';
import { type FileProblem, formatProblem } from '../crds/read/parse.ts';
import type { ConnectOptions } from './connect.ts';
import { describeError } from './errors.ts';
import { checkPipeline, readPipelineFile } from './pipeline-file.ts';

interface Findings {
  problems: FileProblem[];
  warnings: FileProblem[];
  spec?: PipelineSpec;
}

async function findingsOf(file: string): Promise<Findings> {
  try {
    const result = await checkPipeline(await readPipelineFile(file));
    if (result.problems) return { problems: result.problems, warnings: [] };
    return { problems: [], warnings: result.warnings, spec: result.pipeline.spec };
  } catch (error) {
    return { problems: [{ line: 1, column: 1, field: '', message: describeError(error) }], warnings: [] };
  }
}

export async function check(
  files: string[],
  options: ConnectOptions & { json?: boolean; connect?: boolean },
): Promise<void> {
  for (const file of files) {
    const { problems, warnings, spec } = await findingsOf(file);
    const valid = problems.length === 0;
    const connections =
      options.connect && spec
        ? await (await import('./connect.ts')).tryConnections(file, spec, options)
        : undefined;
    const passes = valid && (connections ?? []).every(({ ok }) => ok);
    if (!passes) process.exitCode = 1;
    if (options.json) {
      console.log(JSON.stringify({ file, valid, problems, warnings, connections }));
      continue;
    }
    for (const problem of problems) console.error(formatProblem(file, problem));
    for (const warning of warnings)
      console.error(formatProblem(file, { ...warning, message: `warning: ${warning.message}` }));
    for (const { role, name, ok, message } of connections ?? [])
      console[ok ? 'log' : 'error'](`${file}: ${role} "${name}"${ok ? '' : ' failed'}: ${message}`);
    if (passes) console.log(`${file}: ok`);
  }
  // A check that was given up may still hold a connection.
  if (options.connect) process.stdout.write('', () => process.exit());
}
