import { Counter, Gauge, Registry } from 'prom-client';
import type { Relay } from './relay.ts';

export function activatorMetrics(relay: () => Relay) {
  const registry = new Registry();
  const registers = [registry];
  new Gauge({
    name: 'weir_activator_connections',
    help: 'Open connections: silent ones have sent nothing, held ones wait for a pod, and joined ones have one.',
    labelNames: ['state'],
    registers,
    collect() {
      this.labels('silent').set(relay().count('silent'));
      this.labels('held').set(relay().count('held', 'joining'));
      this.labels('joined').set(relay().count('joined'));
    },
  });
  new Gauge({
    name: 'weir_activator_resident_bytes',
    help: 'Resident memory of the activator.',
    registers,
    collect() {
      this.set(process.memoryUsage.rss());
    },
  });
  const outcomes = new Counter({
    name: 'weir_activator_connections_total',
    help: 'Connections that were joined to a pod, timed out while held, or were reset for being over a limit.',
    labelNames: ['pipeline_namespace', 'pipeline', 'outcome'],
    registers,
  });
  return { registry, outcomes };
}
