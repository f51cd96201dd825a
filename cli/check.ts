import { type FileProblem, formatProblem } from '../crds/read/parse.ts';
import { describeError } from './errors.ts';
import { checkPipeline, readPipelineFile } from './pipeline-file.ts';

async function findingsOf(file: string): Promise<{ problems: FileProblem[]; warnings: FileProblem[] }> {
  try {
    const result = await checkPipeline(await readPipelineFile(file));
    return { problems: result.problems ?? [], warnings: result.problems ? [] : result.warnings };
  } catch (error) {
    return { problems: [{ line: 1, column: 1, field: '', message: describeError(error) }], warnings: [] };
  }
}

export async function check(files: string[], { json }: { json?: boolean }): Promise<void> {
  for (const file of files) {
    const { problems, warnings } = await findingsOf(file);
    const valid = problems.length === 0;
    if (!valid) process.exitCode = 1;
    if (json) {
      console.log(JSON.stringify({ file, valid, problems, warnings }));
      continue;
    }
    for (const problem of problems) console.error(formatProblem(file, problem));
    for (const warning of warnings)
      console.error(formatProblem(file, { ...warning, message: `warning: ${warning.message}` }));
    if (valid) console.log(`${file}: ok`);
  }
}
