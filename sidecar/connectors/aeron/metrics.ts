import { Counter, Gauge, type Registry } from 'prom-client';

type Role = 'source' | 'sink';
/** By the end of each metric's name. One that ends in `_total` is a counter. */
type Readings = Record<string, { help: string; read: () => number }>;

/** For each registry and metric, its readers by source or sink. */
const registries = new WeakMap<Registry, Map<string, Map<string, () => number>>>();

/** Shows a source's or a sink's readings until the returned function is called. */
export function exposeMetrics(registry: Registry, role: Role, owner: string, readings: Readings): () => void {
  const metrics = registries.get(registry) ?? new Map<string, Map<string, () => number>>();
  registries.set(registry, metrics);
  const detachers = Object.entries(readings).map(([ending, { help, read }]) => {
    const name = `weir_aeron_${role}_${ending}`;
    const readers = metrics.get(name) ?? register(registry, name, help, role);
    metrics.set(name, readers);
    readers.set(owner, read);
    // An edited sink is opened before the one that it replaces is closed.
    return () => readers.get(owner) === read && readers.delete(owner);
  });
  return () => {
    for (const detach of detachers) detach();
  };
}

function register(registry: Registry, name: string, help: string, role: Role): Map<string, () => number> {
  const readers = new Map<string, () => number>();
  const options = {
    name,
    help,
    labelNames: [role],
    registers: [registry],
    collect(): void {
      metric.reset();
      for (const [owner, read] of readers) metric.inc({ [role]: owner }, read());
    },
  };
  const metric = name.endsWith('_total') ? new Counter(options) : new Gauge(options);
  return readers;
}
