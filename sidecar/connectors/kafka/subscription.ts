import { matchesGlob } from '../../base/glob.ts';
import type { Cluster } from './protocol/cluster.ts';

/** A list of all topics is long on a large cluster, so it is asked for less often than the known ones. */
const LIST_INTERVAL_MS = 10_000;

/** The topics that a source reads: those that it names, and those that its globs match just now. */
export class Subscription {
  readonly globs: string[];
  readonly #cluster: Cluster;
  readonly #named: Set<string>;
  #matched: string[] = [];
  #listAtMs = 0;

  constructor(cluster: Cluster, topics: readonly string[]) {
    this.#cluster = cluster;
    this.globs = topics.filter((topic) => topic.includes('*'));
    this.#named = new Set(topics.filter((topic) => !topic.includes('*')));
  }

  /** Sorted, so that all members of the group see the same. */
  async topics(isUrgent: boolean): Promise<string[]> {
    if (this.globs.length > 0 && (isUrgent || performance.now() >= this.#listAtMs)) {
      const all = await this.#cluster.listTopics();
      this.#matched = all.filter((name) => this.globs.some((glob) => matchesGlob(glob, name)));
      this.#listAtMs = performance.now() + LIST_INTERVAL_MS;
    }
    return [...new Set([...this.#named, ...this.#matched])].sort();
  }

  isNamed(topic: string): boolean {
    return this.#named.has(topic);
  }
}
