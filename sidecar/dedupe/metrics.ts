import type { Registry } from 'prom-client';
import { registerMetric } from '../base/metrics.ts';
import type { RememberedIds, Scope } from './dedupe.ts';

export function registerDedupeMetrics(registry: Registry, { scopes }: RememberedIds): void {
  const add = (name: string, help: string, read: (scope: Scope) => number): void =>
    registerMetric(registry, `weir_dedupe_${name}`, help, ['scope'], () =>
      Array.from(scopes.values(), (scope) => [{ scope: scope.name }, read(scope)]),
    );
  add('ids', 'Ids that are remembered, by webhook endpoint or dedupe step.', ({ ids }) => ids.size);
  add(
    'repeats_total',
    'Records that were dropped because their id was remembered.',
    ({ repeats }) => repeats,
  );
  add(
    'forgotten_total',
    'Ids that were forgotten before their window ended, for want of space.',
    ({ forgotten }) => forgotten,
  );
}
