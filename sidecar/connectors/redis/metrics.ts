import { Counter, type Registry } from 'prom-client';

const TRIMMED_METRIC = 'weir_redis_trimmed_total';

export function trimmedCounter(metrics: Registry): Counter {
  return (
    (metrics.getSingleMetric(TRIMMED_METRIC) as Counter | undefined) ??
    new Counter({
      name: TRIMMED_METRIC,
      help: 'Pending Redis entries that were trimmed from their stream before they could be read.',
      labelNames: ['source'],
      registers: [metrics],
    })
  );
}
