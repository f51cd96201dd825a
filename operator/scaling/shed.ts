// Gives new replicas their share of long-lived connections, without waiting for those to reach their age.
import type { Replica } from '../cluster.ts';
import type { OperatorContext } from '../context.ts';
import type { PipelineObject } from '../kubernetes/resources.ts';
import { keyOf } from '../names.ts';
import { isReady } from '../pods.ts';
import { adminToken } from '../sidecars/token.ts';

/** How long after a pod turns ready every node is trusted to route to it. */
const ENDPOINTS_MS = 2000;

export class Shedding {
  readonly #context: OperatorContext;
  #readyCount: number | undefined;
  #dueAtMs = Infinity;

  constructor(context: OperatorContext) {
    this.#context = context;
  }

  async advance(pipeline: PipelineObject, staying: Replica[]): Promise<void> {
    const { key, monitor, sidecars } = this.#context;
    const ready = staying.flatMap(({ pod }) => (pod && isReady(pod) ? pod : []));
    if (ready.length > 1 && ready.length > (this.#readyCount ?? Infinity)) {
      this.#dueAtMs = performance.now() + ENDPOINTS_MS;
      this.#context.enqueue(keyOf(pipeline.metadata), ENDPOINTS_MS + 10);
    }
    this.#readyCount = ready.length;
    if (performance.now() < this.#dueAtMs) return;
    this.#dueAtMs = Infinity;
    const target = pipeline.spec.autoscaling?.targetPressure ?? Infinity;
    const pressed = ready.filter((pod) => (monitor.report(pod)?.scalingPressure ?? 0) > target);
    // A failure costs only time: the connections still move at their age.
    await Promise.allSettled(pressed.map((pod) => sidecars.call(pod, 'shed', adminToken(key, pipeline))));
  }
}
