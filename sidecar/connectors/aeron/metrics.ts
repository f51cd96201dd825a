import type { Registry } from 'prom-client';
import { registerMetric } from '../../base/metrics.ts';

/** By the end of each metric's name. One that ends in `_total` is a counter. */
const HELP = {
  source: {
    gaps_total: 'Gaps found in a stream.',
    naks_total: 'NAKs sent.',
    bad_datagrams_total: 'Datagrams dropped as malformed.',
    refused_setups_total: 'SETUP frames refused.',
    sessions: 'Publications connected.',
    window_bytes: 'What the publishers may still send, summed.',
  },
  sink: {
    naks_total: 'NAKs received.',
    retransmits_total: 'NAKs answered by sending again.',
    bad_datagrams_total: 'Datagrams dropped as malformed.',
    window_bytes: "The subscriber's window; 0 without one.",
  },
};

type Role = keyof typeof HELP;
type Readings<Of extends Role> = Record<keyof (typeof HELP)[Of], () => number>;

/** For each registry and metric, its readers by source or sink. */
const registries = new WeakMap<Registry, Map<string, Map<string, () => number>>>();

/** Registers a role's metrics, once. Gives each one's readers by the end of its name. */
export function registerAeronMetrics(registry: Registry, role: Role): [string, Map<string, () => number>][] {
  const metrics = registries.get(registry) ?? new Map<string, Map<string, () => number>>();
  registries.set(registry, metrics);
  return Object.entries(HELP[role]).map(([ending, help]) => {
    const name = `weir_aeron_${role}_${ending}`;
    const readers = metrics.get(name) ?? register(registry, name, help, role);
    metrics.set(name, readers);
    return [ending, readers];
  });
}

/** Shows a source's or a sink's readings until the returned function is called. */
export function exposeMetrics<Of extends Role>(
  registry: Registry,
  role: Of,
  owner: string,
  readings: Readings<Of>,
): () => void {
  const detachers = registerAeronMetrics(registry, role).map(([ending, readers]) => {
    const read = readings[ending as keyof Readings<Of>];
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
  registerMetric(registry, name, help, [role], () =>
    Array.from(readers, ([owner, read]) => [{ [role]: owner }, read()]),
  );
  return readers;
}
