// The commands for records that a sink is owed and does not take.
import { type Command, Option } from 'commander';
import * as flag from './options.ts';

function withFilters(command: Command): Command {
  return flag
    .withAdminOptions(command)
    .option('--id <id>', 'only the record with this id; repeatable', flag.repeated(String))
    .option('--topic <glob>', 'only those of these topics or streams')
    .addOption(flag.unownedLog());
}

export function addOwedCommands(program: Command): void {
  const retry = program
    .command('retry')
    .summary('list the records that wait for a retry, or try them now')
    .description("Work on a running replica's retry queues. These calls need its admin token.")
    .addHelpText('after', flag.examples('weir retry list', 'weir retry now --sink application'));
  const filtered = (name: string, description: string, example: string): Command =>
    withFilters(
      retry.command(name).description(description).option('--sink <name>', "only this sink's"),
    ).addHelpText('after', flag.examples(`weir retry ${name} ${example}`));
  filtered(
    'list',
    'Show the waiting records, why each failed, and when it is tried next.',
    '--sink application',
  )
    .option('--limit <count>', 'the most records to show', flag.wholeNumber(1), 20)
    .option('--after <place>', 'go on where an earlier list ended')
    .action(async (options) => (await import('../retry.ts')).list(options));
  filtered('now', 'Try waiting records at once.', '--topic orders').action(async (options) =>
    (await import('../retry.ts')).now(options),
  );

  const skip = program
    .command('skip')
    .summary('make dead letters of records that a sink is stuck on or owed')
    .description(
      'Make dead letters of records that a sink is owed, in the log or in its retry queue. ' +
        'It first says what it will do, and asks. It needs the admin token.',
    )
    .requiredOption('--sink <name>', 'the sink, which may have been removed');
  withFilters(skip)
    .option('--older-than <duration>', 'only those received longer ago than this', flag.milliseconds)
    .addOption(new Option('--all', 'all that the sink is owed now').conflicts(['id', 'topic', 'olderThan']))
    .addOption(new Option('--dry-run', 'only say what it would do').conflicts('yes'))
    .option('-y, --yes', 'go on without asking')
    .addHelpText(
      'after',
      flag.examples(
        'weir skip --sink application --id 5f1c0e6a9b2d4c77-81920-3',
        'weir skip --sink collector --older-than 2h --yes',
      ),
    )
    .action(async (options) => (await import('../skip.ts')).skip(options));
}
