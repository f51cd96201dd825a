import { describeError } from './errors.ts';
import { createProgram } from './program.ts';
import { complain } from './terminal.ts';

try {
  await createProgram().parseAsync();
} catch (error) {
  complain(describeError(error));
  process.exitCode = 1;
}
