import { Counter, Gauge, type Registry } from 'prom-client';

export type Labels = Record<string, string | number>;
/** One value, or one for each set of labels. An undefined value is left out. */
export type Samples = number | Iterable<readonly [Labels, number | undefined]>;

/** Registers a metric that is read at each scrape. A name that ends in `_total` is a counter. */
export function registerMetric(
  registry: Registry,
  name: string,
  help: string,
  labelNames: readonly string[],
  read: () => Samples,
): void {
  const collect = (): void => {
    const samples = read();
    metric.reset();
    if (typeof samples === 'number') metric.inc(samples);
    else for (const [labels, value] of samples) if (value !== undefined) metric.inc(labels, value);
  };
  const options = { name, help, labelNames, registers: [registry], collect };
  const metric: Pick<Counter, 'inc' | 'reset'> = name.endsWith('_total')
    ? new Counter(options)
    : new Gauge(options);
}
