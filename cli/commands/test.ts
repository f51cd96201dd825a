import { type Command, Option } from 'commander';
import * as flag from './options.ts';

export function addTestCommand(program: Command): void {
  program
    .command('test')
    .summary("run sample records through a pipeline's steps")
    .description(
      "Run sample records through a pipeline's steps, with no server, and show what each step does to each. " +
        'With --expect, exits 1 if the results differ.',
    )
    .argument('<pipeline>', 'the pipeline, in YAML or JSON')
    .argument('[samples]', 'JSON, NDJSON, CSV or text; - is standard input', '-')
    .option('--topic <topic>', "the samples' topic (default: the source's, or the OTLP signal's)")
    .option('--key <key>', 'the key of every sample')
    .option(
      '--header <header>',
      'a header of every sample, as "name: value"; repeatable',
      flag.repeated(String),
    )
    .option('--received-at <time>', 'the time of receipt (default: now)')
    .addOption(flag.inputFormat('what the samples are'))
    .option('--encoding <name>', 'their encoding, if neither UTF-8 nor UTF-16', flag.encoding)
    .option('--content-type <type>', 'their content type (default: by the format)')
    .option('--json', 'print only what would be stored, a line each, in the form that --expect reads')
    .addOption(new Option('--expect <file>', 'compare what would be stored with this file').conflicts('json'))
    .addHelpText(
      'after',
      flag.examples(
        `echo '{"level":"debug"}' | weir test pipeline.yaml`,
        'weir test pipeline.yaml samples.ndjson --json > expected.ndjson',
        'weir test pipeline.yaml samples.ndjson --expect expected.ndjson',
      ),
    )
    .action(async (pipeline, samples, options) =>
      (await import('../test/test.ts')).test(pipeline, samples, options),
    );
}
