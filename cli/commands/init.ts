import { Argument, type Command } from 'commander';
import * as flag from './options.ts';

/** Each job's file in examples/. */
export const JOBS: Record<string, string> = {
  webhooks: 'webhook-buffer.yaml',
  logs: 'ship-logs.yaml',
  postgres: 'postgres.yaml',
  s3: 's3.yaml',
};

export function addInitCommand(program: Command): void {
  program.commandsGroup('Write a pipeline:');
  program
    .command('init')
    .summary('write a pipeline to start from')
    .description(
      'Write a commented pipeline for a job, and beside it the schema that editors complete and check it with.',
    )
    .addArgument(
      new Argument('<job>', 'receive webhooks, ship logs, or land events in a store').choices(
        Object.keys(JOBS),
      ),
    )
    .argument('[file]', 'where to write it', 'pipeline.yaml')
    .option('--force', 'replace the file if it exists')
    .showHelpAfterError(
      `The jobs are ${Object.keys(JOBS).join(', ')}. Add --help to see how the command is used.`,
    )
    .addHelpText('after', flag.examples('weir init webhooks', 'weir init postgres orders.yaml'))
    .action(async (job, file, options) => (await import('../init.ts')).init(JOBS[job], file, options));
}
