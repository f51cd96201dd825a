// Polls every sidecar and keeps its recent reports. Each operator replica does, to answer KEDA by itself.
import type { Pod } from '../kubernetes/resources.ts';
import { hasEnded, isReady } from '../pods.ts';
import { HISTORY_MS, type History, type Sample } from '../scaling/observe.ts';
import type { Report, SidecarClient } from './client.ts';

/** How often to call `poll`. A starting pod is asked this often, since one that wakes must wait for the operator. */
export const TICK_MS = 200;
const STARTING_MS = 30_000;
const POLL_INTERVAL_MS = 3000;
/** While a replica's CPU has only just run out, so that the step up is not seconds late. */
const SATURATING = { intervalMs: 1000, secondsMax: 5 };

interface Watched extends History {
  polling: boolean;
  /** Unset while the sidecar does not answer. */
  latest?: Report | undefined;
  failure?: { cause: string; sinceMs: number } | undefined;
  dueAtMs: number;
}

export class Monitor {
  readonly #client: SidecarClient;
  readonly #onChange: (pod: Pod) => void;
  #pods = new Map<string, Watched>();

  constructor(client: SidecarClient, onChange: (pod: Pod) => void) {
    this.#client = client;
    this.#onChange = onChange;
  }

  /** Asks each pod that is due, and forgets pods that have gone. */
  poll(pods: Pod[]): void {
    const fresh = (): Watched => ({ samples: [], heardAtMs: Date.now(), polling: false, dueAtMs: 0 });
    this.#pods = new Map(pods.map(({ metadata: { uid } }) => [uid, this.#pods.get(uid) ?? fresh()]));
    for (const pod of pods) {
      const watched = this.#pods.get(pod.metadata.uid);
      if (!watched || watched.polling || performance.now() < watched.dueAtMs) continue;
      if (pod.status?.podIP && !hasEnded(pod)) void this.#ask(pod, watched);
    }
  }

  report(pod: Pod | undefined): Report | undefined {
    return pod && !hasEnded(pod) ? this.#pods.get(pod.metadata.uid)?.latest : undefined;
  }

  history(pod: Pod | undefined): History | undefined {
    return pod && this.#pods.get(pod.metadata.uid);
  }

  /** Why the pod has not answered, and for how long. */
  failure(pod: Pod): { cause: string; forMs: number } | undefined {
    const failure = this.#pods.get(pod.metadata.uid)?.failure;
    return failure && { cause: failure.cause, forMs: performance.now() - failure.sinceMs };
  }

  /** Takes the reply to a drain call, which is newer than the last poll. */
  update(pod: Pod, report: Report): void {
    const watched = this.#pods.get(pod.metadata.uid);
    if (watched) watched.latest = report;
  }

  async #ask(pod: Pod, watched: Watched): Promise<void> {
    watched.polling = true;
    const askedAtMs = performance.now();
    const report = await this.#client.status(pod).catch((error: Error) => {
      // A pod that is not ready is not expected to answer.
      watched.failure = isReady(pod)
        ? { cause: error.message, sinceMs: watched.failure?.sinceMs ?? askedAtMs }
        : undefined;
      return undefined;
    });
    watched.dueAtMs = askedAtMs + intervalMs(watched, report) - TICK_MS / 2;
    watched.polling = false;
    const changed = report !== undefined || watched.latest !== undefined;
    watched.latest = report;
    if (report) {
      const atMs = Date.now();
      const counts = (sample: Sample) =>
        sample.report.startedAt === report.startedAt && atMs - sample.atMs <= HISTORY_MS;
      watched.samples = [...watched.samples.filter(counts), { atMs, report }];
      watched.heardAtMs = atMs;
      watched.failure = undefined;
    }
    if (changed) this.#onChange(pod);
  }
}

function intervalMs({ samples, heardAtMs }: Watched, report: Report | undefined): number {
  if (!report)
    return samples.length === 0 && Date.now() - heardAtMs < STARTING_MS ? TICK_MS : POLL_INTERVAL_MS;
  const seconds = report.scaling.cpuSaturatedSeconds ?? 0;
  return seconds > 0 && seconds < SATURATING.secondsMax ? SATURATING.intervalMs : POLL_INTERVAL_MS;
}
