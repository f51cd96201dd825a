// The commands that put records in and read them live.
import { type Command, Option } from 'commander';
import * as flag from './options.ts';

export function addRecordCommands(program: Command): void {
  program.commandsGroup('Send and read records:');
  program
    .command('send')
    .summary('send a file or standard input to a topic')
    .description(
      'Send a file of any size to a topic, in order and in batches, retrying refusals. ' +
        'If it fails, it says how far it got.',
    )
    .argument('<topic>', 'the topic to write to')
    .argument('[file]', 'JSON, NDJSON, CSV or text, gzipped or not; - is standard input', '-')
    .addOption(flag.sourceUrl())
    .addOption(flag.sourceToken())
    .addOption(flag.tokenFile())
    .addOption(flag.inputFormat('what the input holds'))
    .option('--encoding <name>', 'the encoding, if neither UTF-8 nor UTF-16', flag.encoding)
    .option('--content-type <type>', 'the content type of a raw record')
    .option('--key <key>', 'the key of every record')
    .option('--skip <count>', 'leave out the first records, to go on after a failure', flag.wholeNumber(0), 0)
    .addOption(
      new Option('--batch-size <size>', 'the largest request, up to 1Mi')
        .argParser(flag.sizeOfAtLeast('1'))
        .default(2 ** 20, '1Mi'),
    )
    .addOption(
      new Option('--retry-for <duration>', 'how long to retry one batch')
        .argParser(flag.milliseconds)
        .default(600_000, '10m'),
    )
    .addOption(flag.json())
    .addHelpText(
      'after',
      flag.examples(
        'weir send orders orders.ndjson',
        `echo '{"id":1}' | weir send orders`,
        'tail -F app.log | weir send logs --format text',
      ),
    )
    .action(async (topic, file, options) => (await import('../send/send.ts')).send(topic, file, options));

  program
    .command('tail')
    .summary("print a topic's records as they arrive")
    .description("Print a topic's records as they arrive. After a lost connection it resumes where it was.")
    .argument('<topic>', 'the topic to read')
    .addOption(flag.sourceUrl())
    .addOption(flag.sourceToken())
    .addOption(flag.tokenFile())
    .addOption(new Option('--from <place>', 'where to begin').choices(['now', 'start']).default('now'))
    .addOption(new Option('--after <id>', 'begin after this id, which --json prints').conflicts('from'))
    .option('-n, --count <count>', 'exit after this many records', flag.wholeNumber(1))
    .addOption(flag.json())
    .addHelpText(
      'after',
      flag.examples('weir tail orders', 'weir tail orders --from start --count 10 --json'),
    )
    .action(async (topic, options) => (await import('../tail/tail.ts')).tail(topic, options));
}
