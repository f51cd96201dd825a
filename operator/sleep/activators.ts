// Follows what each activator serves and wants. Every operator replica does, to answer KEDA by itself.
import { setTimeout as sleep } from 'node:timers/promises';
import { Agent } from 'undici';
import { DEMAND_PATH, demand } from '../activator/demand.ts';
import type { Pod } from '../kubernetes/resources.ts';
import { hasEnded, isReady, originOf } from '../pods.ts';

const TIMEOUT_MS = 6000;
const RETRY_MS = 500;
/** An activator that has been silent for this long could hold connections that nobody hears of. */
const SILENCE_MS_MAX = 10_000;

interface Followed {
  pod: Pod;
  served: Set<string>;
  wanted: Set<string>;
  /** When it last answered or, if it never has, was first seen. */
  heardAtMs: number;
  answered: boolean;
}

export class Activators {
  readonly #port: number;
  readonly #onChange: (pipelineKey: string) => void;
  readonly #agent = new Agent({ maxResponseSize: 8 * 2 ** 20 });
  #followed = new Map<string, Followed>();

  constructor(port: number, onChange: (pipelineKey: string) => void) {
    this.#port = port;
    this.#onChange = onChange;
  }

  /** Takes all activator pods. One that is stopping may still hold connections, so it is followed too. */
  follow(pods: Pod[]): void {
    const before = this.#followed;
    this.#followed = new Map();
    for (const pod of pods.filter((each) => each.status?.podIP && !hasEnded(each))) {
      const known = before.get(pod.metadata.uid);
      const followed = known ?? {
        pod,
        served: new Set(),
        wanted: new Set(),
        heardAtMs: performance.now(),
        answered: false,
      };
      followed.pod = pod;
      this.#followed.set(pod.metadata.uid, followed);
      if (!known) void this.#poll(followed);
    }
    for (const { served } of before.values()) for (const key of served) this.#onChange(key);
  }

  /** Resolves once each ready activator has answered, or has had its time to. */
  async loaded(): Promise<void> {
    const isAwaited = ({ pod, answered, heardAtMs }: Followed) =>
      isReady(pod) && !answered && performance.now() - heardAtMs < SILENCE_MS_MAX;
    while ([...this.#followed.values()].some(isAwaited)) await sleep(50);
  }

  /** The pods to which the pipeline's connections may be sent. */
  serving(pipelineKey: string): Pod[] {
    return [...this.#followed.values()]
      .filter(({ pod, served }) => isReady(pod) && served.has(pipelineKey))
      .map(({ pod }) => pod);
  }

  isWanted(pipelineKey: string): boolean {
    return [...this.#followed.values()].some(({ wanted }) => wanted.has(pipelineKey));
  }

  close(): Promise<void> {
    this.#followed.clear();
    return this.#agent.destroy();
  }

  async #poll(followed: Followed): Promise<void> {
    let version = '';
    while (this.#followed.get(followed.pod.metadata.uid) === followed) {
      try {
        const { body } = await this.#agent.request({
          origin: originOf(followed.pod, this.#port),
          method: 'GET',
          path: `${DEMAND_PATH}?known=${encodeURIComponent(version)}`,
          signal: AbortSignal.timeout(TIMEOUT_MS),
        });
        const reply = demand.parse(await body.json());
        version = reply.version;
        followed.heardAtMs = performance.now();
        followed.answered = true;
        this.#set(followed, reply.served, reply.wanted);
      } catch {
        if (performance.now() - followed.heardAtMs > SILENCE_MS_MAX) this.#set(followed, [], []);
        await sleep(RETRY_MS);
      }
    }
  }

  #set(followed: Followed, servedKeys: string[], wantedKeys: string[]): void {
    const [served, wanted] = [new Set(servedKeys), new Set(wantedKeys)];
    const differences = (one: Set<string>, other: Set<string>) =>
      [...one, ...other].filter((key) => one.has(key) !== other.has(key));
    const changed = [...differences(served, followed.served), ...differences(wanted, followed.wanted)];
    Object.assign(followed, { served, wanted });
    for (const key of changed) this.#onChange(key);
  }
}
