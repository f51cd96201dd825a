// Writes docs/reference/metrics.md by registering every metric. Nothing is scraped, so none needs its source.
import { Registry } from 'prom-client';
import { activatorMetrics } from '../../operator/activator/metrics.ts';
import { operatorMetrics } from '../../operator/metrics.ts';
import { registerBucketMetrics } from '../../sidecar/app/bucket-metrics.ts';
import { drainTimers, registerMetrics } from '../../sidecar/app/metrics.ts';
import { registerAeronMetrics } from '../../sidecar/connectors/aeron/metrics.ts';
import { trimmedCounter } from '../../sidecar/connectors/redis/metrics.ts';
import { registerDedupeMetrics } from '../../sidecar/dedupe/metrics.ts';
import { plain, table } from './markdown.ts';

const INTRODUCTION = `# Metrics

<!-- Generated from the metrics' definitions by \`npm run generate\`. -->

Weir serves these metrics in Prometheus's format at \`/metrics\`. [Monitoring](../operations/monitoring.md) shows how to scrape them, and which to watch. The [glossary](../concepts/glossary.md) explains the words.

\`\`\`sh
curl -s localhost:9464/metrics | grep weir_sink_lag_records
\`\`\`

The labels \`source\` and \`sink\` hold the names from your pipeline, and \`step\` is a place in \`steps\`, from 0. No metric has a topic as a label, since senders can make any number of topics. Counters start again from 0 when the process does.`;

const UNUSED = {} as never;

interface Definition {
  name: string;
  help: string;
  type: string;
  labelNames: string[];
}

const definitions = (registry: Registry): Definition[] =>
  registry.getMetricsAsArray() as unknown as Definition[];

function registered(register: (registry: Registry) => unknown): Definition[] {
  const registry = new Registry();
  register(registry);
  return definitions(registry);
}

function groups(): [title: string, opening: string, Definition[]][] {
  const replica = registered((registry) => {
    registerMetrics(registry, UNUSED, UNUSED);
    drainTimers(registry);
  });
  const isForTuning = ({ name }: Definition): boolean => name.startsWith('weir_ingress_');
  return [
    ['Every replica', 'On the admin port, 9464.', replica.filter((each) => !isForTuning(each))],
    [
      'Repeats',
      'For [webhook endpoints](webhook.md#repeats) and `dedupe` steps. `scope` names the endpoint or the step.',
      registered((registry) => registerDedupeMetrics(registry, UNUSED)),
    ],
    ['The bucket', 'With `log.bucket`.', registered((registry) => registerBucketMetrics(registry, UNUSED))],
    ['Redis', 'With a `redis` source.', registered(trimmedCounter)],
    [
      'Aeron',
      'With an `aeron` source or sink.',
      registered((registry) => {
        registerAeronMetrics(registry, 'source');
        registerAeronMetrics(registry, 'sink');
      }),
    ],
    [
      'The operator',
      "On port 8080 of the operator's pods. Only the leader reports `weir_pipeline_*`, so sums over its replicas are right.",
      definitions(operatorMetrics(UNUSED).registry),
    ],
    [
      'The activator',
      "On port 8080 of the activator's pods.",
      definitions(activatorMetrics(UNUSED).registry),
    ],
    [
      'Inside the intake',
      'These are for tuning Weir itself. Each connection has a queue of requests, and a round moves what the queues hold into the log; see [Architecture](../internals/architecture.md).',
      replica.filter(isForTuning),
    ],
  ];
}

export function metricsPage(): string {
  const sections = groups().flatMap(([title, opening, metrics]) => [
    `## ${title}`,
    opening,
    table(
      ['Metric', 'Type', 'Labels', 'Meaning'],
      metrics.map(({ name, type, labelNames, help }) => [
        `\`${name}\``,
        type,
        labelNames.map((label) => `\`${label}\``).join(', '),
        plain(help),
      ]),
    ),
  ]);
  return `${[INTRODUCTION, ...sections].join('\n\n')}\n`;
}
