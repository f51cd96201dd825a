// The `weir` command and its flags. A subcommand's code is loaded only when it is called.
import { Command } from 'commander';
import { addInitCommand } from './commands/init.ts';
import { addOperateCommands } from './commands/operate.ts';
import { addRecordCommands } from './commands/records.ts';
import { addServeCommands } from './commands/serve.ts';
import { addTestCommand } from './commands/test.ts';
import { version } from './version.ts';

const USAGE_EXIT_CODE = 2;

export function createProgram(): Command {
  const program = new Command('weir')
    .description('A durable, self-scaling intake for event streams.')
    .version(version)
    .showHelpAfterError('Add --help to see how the command is used.')
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : USAGE_EXIT_CODE));
  addInitCommand(program);
  addTestCommand(program);
  addServeCommands(program);
  addRecordCommands(program);
  addOperateCommands(program);
  return program;
}
