// The commands for whoever is on call.
import { type Command, Option } from 'commander';
import { addEventCommands } from './events.ts';
import * as flag from './options.ts';
import { addOwedCommands } from './owed.ts';

function addDeadCommands(program: Command): void {
  const dead = program
    .command('dead')
    .summary('list, replay or discard dead letters')
    .description(
      'Work on the dead letters that a running replica stores. These calls need its admin token: ' +
        'from --token-file, $WEIR_ADMIN_TOKEN, the file $WEIR_ADMIN_TOKEN_FILE, or else the data directory.',
    )
    .addHelpText('after', flag.examples('weir dead list', 'weir dead replay --sink warehouse'));
  const filtered = (name: string, description: string, ...examples: string[]): Command =>
    flag
      .withAdminOptions(dead.command(name))
      .description(description)
      .option('--id <id>', 'only this letter; repeatable', flag.repeated(flag.wholeNumber(0)))
      .option('--sink <name>', 'only those that this sink refused')
      .option('--step <index>', 'only those that this step refused, from 0', flag.wholeNumber(0))
      .option('--source <name>', 'only those that this source set aside')
      .option('--topic <name>', 'only those of this topic')
      .option('--record <id>', 'only that of the record with this id; repeatable', flag.repeated(String))
      .addOption(flag.unownedLog())
      .addHelpText('after', flag.examples(...examples.map((flags) => `weir dead ${name} ${flags}`)));
  const all = (): Option =>
    new Option('--all', 'every stored letter').conflicts(['id', 'sink', 'step', 'source', 'topic', 'record']);

  filtered(
    'list',
    'Show the stored dead letters, oldest first, and why each failed.',
    '--sink warehouse',
    '--json',
  )
    .option('--limit <count>', 'the most letters to show', flag.wholeNumber(1), 20)
    .option('--after <id>', 'begin after this letter', flag.wholeNumber(0))
    .action(async (options) => (await import('../dead.ts')).list(options));
  filtered('replay', 'Send letters again to the sink or step that refused them.', '--sink warehouse', '--all')
    .addOption(all())
    .action(async (options) => (await import('../dead.ts')).replay(options));
  filtered('discard', 'Let letters go for good.', '--id 12 --id 13', '--all')
    .addOption(all())
    .action(async (options) => (await import('../dead.ts')).discard(options));
}

function addLogCommands(program: Command): void {
  const log = program
    .command('log')
    .summary("verify or export a log, on a stopped replica's disk or in a bucket")
    .description(
      "Read a stopped replica's data directory, or any replica's log in a bucket, changing nothing. " +
        'A bucket is named by its pipeline file, or by its url with $AWS_ACCESS_KEY_ID and $AWS_SECRET_ACCESS_KEY.',
    )
    .addHelpText('after', flag.examples('weir log inspect', 'weir log export > records.ndjson'));
  const onDirectory = (name: string, description: string): Command =>
    log
      .command(name)
      .description(description)
      .argument('[place]', 'a data directory, a pipeline file with log.bucket, or s3://bucket/prefix')
      .addOption(flag.dataDirectory('the data directory, if no place is given'))
      .option('--replica <ordinal>', 'which log in the bucket (default: 0)', flag.logOrdinal)
      .option('--endpoint <url>', "the address of a store other than Amazon's")
      .option('--region <name>', "the bucket's region");

  onDirectory('inspect', 'Verify every checksum, and count what the log holds. Exits 1 if it finds damage.')
    .addOption(flag.json())
    .addHelpText(
      'after',
      flag.examples('weir log inspect /var/lib/weir/data', 'weir log inspect pipeline.yaml --replica 2'),
    )
    .action(async (directory, options) =>
      (await import('../log/inspect.ts')).inspect(directory ?? options.dataDir, options),
    );
  onDirectory('export', "Print the log's records, one a line. Exits 1 if it had to skip damage.")
    .option('--topic <glob>', 'only these topics; repeatable', flag.repeated(String))
    .option('--stream <glob>', 'only these streams; repeatable', flag.repeated(String))
    .option('--undelivered <sink>', 'only what this sink is still owed, with its retry queue')
    .option('--json', 'print each record as JSON, with its topic, key, headers and time')
    .addHelpText(
      'after',
      flag.examples(
        'weir log export --json > everything.ndjson',
        'weir log export old-data --topic orders --undelivered warehouse | weir send orders',
      ),
    )
    .action(async (directory, options) =>
      (await import('../log/export.ts')).exportLog(directory ?? options.dataDir, options),
    );
}

export function addOperateCommands(program: Command): void {
  program.commandsGroup('Find and mend trouble:');
  program
    .command('status')
    .summary('show what a replica is doing, and what limits it')
    .description("Show the gate, the pressure and its cause, and each sink's lag and last error.")
    .addOption(flag.adminUrl())
    .option('-w, --watch', 'show it again every second, with rates')
    .addOption(new Option('--check', 'exit 1 if something is stuck').conflicts('watch'))
    .addOption(flag.json())
    .addHelpText('after', flag.examples('weir status --watch', 'kubectl exec orders-0 -- weir status'))
    .action(async (options) => (await import('../status/status.ts')).status(options));
  addEventCommands(program);
  addOwedCommands(program);
  addDeadCommands(program);
  addLogCommands(program);
}
