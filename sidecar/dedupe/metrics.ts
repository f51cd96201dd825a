import { Counter, Gauge, type Registry } from 'prom-client';
import type { RememberedIds, Scope } from './dedupe.ts';

export function registerDedupeMetrics(registry: Registry, { scopes }: RememberedIds): void {
  const common = { labelNames: ['scope'], registers: [registry] };
  const collector = (read: (scope: Scope) => number) =>
    function collect(this: Counter | Gauge): void {
      this.reset();
      for (const scope of scopes.values()) this.inc({ scope: scope.name }, read(scope));
    };
  new Gauge({
    ...common,
    name: 'weir_dedupe_ids',
    help: 'Ids that are remembered, by webhook endpoint or dedupe step.',
    collect: collector(({ ids }) => ids.size),
  });
  new Counter({
    ...common,
    name: 'weir_dedupe_repeats_total',
    help: 'Records that were dropped because their id was remembered.',
    collect: collector(({ repeats }) => repeats),
  });
  new Counter({
    ...common,
    name: 'weir_dedupe_forgotten_total',
    help: 'Ids that were forgotten before their window ended, for want of space.',
    collect: collector(({ forgotten }) => forgotten),
  });
}
