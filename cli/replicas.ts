// `--all-replicas`: runs a command's calls on each replica, through the one that --url names.
import type { ReplicaList } from '../crds/events.ts';
import { type AdminOptions, ask } from './admin-client.ts';
import { describeError } from './errors.ts';
import { complain, print } from './terminal.ts';

const nameOf = ({ replica, log }: AdminOptions): string =>
  log === undefined ? `replica ${replica}` : `log ${log}`;

/** The replicas that a command acts on, and those on which it could not. */
export class Replicas<Options extends AdminOptions> {
  /** The command's options, once for each replica that answered. */
  readonly targets: Options[];
  readonly #isAll: boolean;
  readonly #failed = new Set<string>();

  private constructor(targets: Options[], isAll: boolean) {
    this.targets = targets;
    this.#isAll = isAll;
  }

  /** `reachesLeftLogs`: the command can work on a log in the bucket whose replica has left. */
  static async of<Options extends AdminOptions>(
    options: Options,
    reachesLeftLogs = true,
  ): Promise<Replicas<Options>> {
    if (!options.allReplicas) return new Replicas([options], false);
    const list = await ask<ReplicaList>(options, 'GET', '/replicas', {});
    const replicas = new Replicas(
      list.replicas.map((replica) => ({ ...options, replica })),
      true,
    );
    for (const left of list.leftLogs) {
      if (reachesLeftLogs) replicas.targets.push({ ...options, ...left });
      else complain(`replica ${left.log} has left, and its log in the bucket is not searched`);
    }
    for (const { name, error } of list.unanswered) {
      replicas.#failed.add(name);
      complain(`no answer from ${name}: ${error}`);
    }
    return replicas;
  }

  /** With several replicas, one that fails is named and the others go on. */
  fail(target: Options, error: unknown): void {
    if (!this.#isAll) throw error;
    this.#failed.add(nameOf(target));
    complain(`${nameOf(target)}: ${describeError(error)}`);
  }

  /** One after another, so that what they print is not mixed. Gives the results of those that did not fail. */
  async each<Result>(
    work: (target: Options) => Promise<Result>,
    targets = this.targets,
  ): Promise<Map<Options, Result>> {
    const results = new Map<Options, Result>();
    for (const target of targets) {
      try {
        results.set(target, await work(target));
      } catch (error) {
        this.fail(target, error);
      }
    }
    return results;
  }

  /** Throws if the command did not reach, or did not finish on, every replica. */
  end(): void {
    if (this.#failed.size > 0) throw new Error(`this is incomplete for ${[...this.#failed].join(', ')}`);
  }
}

/** Says which replica the text that follows is about. */
export async function printHeading({ allReplicas, replica, log, json }: AdminOptions): Promise<void> {
  if (!allReplicas || json) return;
  await print(log === undefined ? `Replica ${replica}:\n` : `Log ${log}, whose replica has left:\n`);
}

/** One line of JSON, which says which replica it is about. */
export function jsonOf({ replica, log }: AdminOptions, answer: object): string {
  return JSON.stringify({ replica, log, ...answer });
}

/** Runs a command that was written for one replica. */
export async function onReplicas<Options extends AdminOptions>(
  options: Options,
  command: (target: Options) => Promise<void>,
  reachesLeftLogs = true,
): Promise<void> {
  const replicas = await Replicas.of(options, reachesLeftLogs);
  await replicas.each(async (target) => {
    await printHeading(target);
    await command(target);
  });
  replicas.end();
}
