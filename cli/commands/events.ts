// The commands that find retained records, and send them again.
import { type Command, Option } from 'commander';
import * as flag from './options.ts';

const FILTERS = ['id', 'topic', 'stream', 'since', 'until', 'key', 'header', 'filter'];

function withFilters(command: Command): Command {
  return flag.withAdminOptions(
    command
      .option(
        '--id <id>',
        "a record's id, or the id that its sender gave it; repeatable",
        flag.repeated(String),
      )
      .option('--topic <glob>', 'only these topics')
      .addOption(new Option('--stream <glob>', 'only these streams').conflicts('topic'))
      .option(
        '--since <time>',
        'received since then: a duration such as 1h, or a time such as 2026-01-31T09:30Z',
      )
      .option('--until <time>', 'received before then')
      .option('--key <key>', 'only those with this key')
      .option('--header <name[=value]>', 'only those with this header; repeatable', flag.repeated(String))
      .option('--filter <cel>', 'only those for which this CEL expression is true'),
  );
}

export function addEventCommands(program: Command): void {
  const events = program
    .command('events')
    .summary('find retained records, and see what became of them')
    .description(
      'List retained records, newest first, with their state at each sink. It needs the admin token.',
    );
  withFilters(events)
    .option('--limit <count>', 'the most records to show', flag.wholeNumber(1), 20)
    .addHelpText(
      'after',
      flag.examples(
        'weir events --id 72d3162e-cc78-11e3-81ab-4c9367dc0958 --json',
        `weir events --topic github --since 1h --filter 'value.action == "opened"' --all-replicas`,
      ),
    )
    .action(async (options) => (await import('../events/events.ts')).events(options));

  const starting = [...FILTERS, 'sink', 'all', 'detach'];
  const replay = program
    .command('replay')
    .summary('send retained records to a sink again')
    .description(
      'Send retained records to one sink again, oldest first, as new records. The replay runs in the ' +
        'replica and survives a restart. It needs the admin token.',
    )
    .option('--sink <name>', 'the sink, which gets only records that it selects');
  withFilters(replay)
    .addOption(new Option('--all', 'all that is retained').conflicts(FILTERS))
    .option('--detach', 'start it, and do not wait for its end')
    .addOption(new Option('--list', 'show the running and recent replays').conflicts([...starting, 'cancel']))
    .addOption(new Option('--cancel <replay>', 'end a running replay').conflicts(starting))
    .addHelpText(
      'after',
      flag.examples(
        'weir replay --sink application --topic github --since 1h',
        'weir replay --list --all-replicas',
      ),
    )
    .action(async (options) => (await import('../events/replay.ts')).replay(options));

  program
    .command('token')
    .summary("print the admin token, for the status page's events view")
    .description(
      'Print the admin token, from $WEIR_ADMIN_TOKEN, $WEIR_ADMIN_TOKEN_FILE or the data directory.',
    )
    .addOption(flag.dataDirectory('where to find the admin token'))
    .addHelpText('after', flag.examples('weir token', 'kubectl exec webhooks-0 -- weir token'))
    .action(async (options) => console.log((await import('../admin-client.ts')).adminToken(options)));
}
