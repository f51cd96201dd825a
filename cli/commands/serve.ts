// The commands that run or check a pipeline, and the operator.
import type { Command } from 'commander';
import * as flag from './options.ts';

export function addServeCommands(program: Command): void {
  program.commandsGroup('Run a pipeline:');
  program
    .command('run')
    .summary('run a pipeline')
    .description('Run a pipeline until SIGTERM or Ctrl-C. An edit of the file applies while it runs.')
    .argument('<file>', 'the pipeline, in YAML or JSON')
    .addOption(flag.dataDirectory('where the log is kept'))
    .addOption(flag.bind())
    .option('--admin-port <port>', 'the port of the status page, metrics and probes', flag.port, 9464)
    .option('--replica <ordinal>', 'which log in log.bucket is its own (default: 0)', flag.logOrdinal)
    .option('--threads <count>', 'the threads to use (default: from the CPU quota)', flag.wholeNumber(1, 64))
    .option('--memory-limit <size>', 'hold the gate before memory reaches this', flag.sizeOfAtLeast('1Mi'))
    .addOption(flag.logLevel())
    .addOption(flag.logFormat())
    .addHelpText(
      'after',
      flag.examples(
        'weir run pipeline.yaml',
        'weir run pipeline.yaml --bind 0.0.0.0 --data-dir /var/lib/weir --memory-limit 256Mi',
      ),
    )
    .action(async (file, options) => (await import('../run/run.ts')).run(file, options));

  program
    .command('check')
    .summary('validate pipeline files')
    .description('Validate pipeline files without running them. Exits 1 if any has a problem.')
    .argument('<files...>', 'pipelines in YAML or JSON; - is standard input')
    .option('--connect', "also try every source's and sink's address and login, and write nothing")
    .addOption(flag.bind())
    .addOption(flag.dataDirectory("where a file sink's path starts, for --connect"))
    .addOption(flag.json())
    .addHelpText(
      'after',
      flag.examples(
        'weir check pipeline.yaml',
        'weir check --connect pipeline.yaml',
        'kubectl get streampipeline orders -o yaml | weir check -',
      ),
    )
    .action(async (files, options) => (await import('../check.ts')).check(files, options));

  program
    .command('operator')
    .summary('run the Kubernetes operator')
    .description('Run the Kubernetes operator. The Helm chart sets these flags.')
    .requiredOption('--image <image>', "the image of the pipelines' pods")
    .option('--image-pull-policy <policy>', 'their pull policy', 'IfNotPresent')
    .option('--image-pull-secret <name>', 'a pull secret for them; repeatable', flag.repeated(String))
    .option('--namespace <name>', "where the operator's Lease and key live", 'default')
    .option('--name <name>', 'the name of that Lease and key', 'weir')
    .option('--watch-namespace <name>', 'serve only this namespace (default: all)')
    .requiredOption('--scaler-address <host:port>', 'the external scaler, as KEDA reaches it')
    .option('--scaler-port <port>', 'the port that the external scaler listens on', flag.port, 9090)
    .option('--admin-port <port>', 'the port of the metrics and probes', flag.port, 8080)
    .addOption(flag.bind())
    .option(
      '--activator-selector <labels>',
      "the labels of the activator's pods",
      'app.kubernetes.io/name=weir,app.kubernetes.io/component=activator',
    )
    .option('--platform-user-ids', 'give the pods no user or group id, for a platform that assigns its own')
    .option('--cluster-domain <domain>', "the cluster's DNS domain", 'cluster.local')
    .addOption(flag.logLevel())
    .addOption(flag.logFormat())
    .addHelpText(
      'after',
      flag.examples('weir operator --image weir:dev --namespace weir --scaler-address weir.weir:9090'),
    )
    .action(async (options) => (await import('../operator.ts')).operator(options));

  program
    .command('activator')
    .summary('hold connections while pipelines wake')
    .description(
      'Hold the connections of sleeping pipelines until they wake. The Helm chart sets these flags.',
    )
    .option('--watch-namespace <name>', 'serve only this namespace (default: all)')
    .option('--connections <count>', 'the most connections in all', flag.wholeNumber(2, 1_000_000), 1024)
    .option(
      '--pipeline-connections <count>',
      'the most for one pipeline',
      flag.wholeNumber(1, 1_000_000),
      512,
    )
    .option(
      '--hold-seconds <seconds>',
      'how long a connection waits for a pod',
      flag.wholeNumber(1, 3600),
      120,
    )
    .addOption(flag.bind())
    .addOption(flag.logLevel())
    .addOption(flag.logFormat())
    .addHelpText('after', flag.examples('weir activator --bind any'))
    .action(async (options) => (await import('../activator.ts')).activator(options));
}
