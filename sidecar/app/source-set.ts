import { ackLevelOf, type SourceSpec, sourceKind, sourceTraits } from '../../crds/source.ts';
import type { SourceStatus } from '../../crds/status.ts';
import { toMilliseconds } from '../../crds/units.ts';
import type { Ingress } from '../ingress/ingress.ts';
import type { IngressSourceInput } from '../ingress/source-input.ts';
import type { Source, SourceContext } from '../sdk/source.ts';
import type { HttpServices } from '../connectors/http/source.ts';
import { startSource } from '../connectors/registry.ts';

const DELIVERED_TIMEOUT_MS = 20_000;

/** Undefined for a source whose callers do not wait. */
function timeoutMsOf(spec: SourceSpec): number | undefined {
  const traits = sourceTraits(spec);
  if (!traits.callerWaits) return undefined;
  if (spec.deliveredTimeout !== undefined) return toMilliseconds(spec.deliveredTimeout);
  return traits.callerWaitsMs?.(spec[sourceKind(spec)] as never) ?? DELIVERED_TIMEOUT_MS;
}

/** `loopback`: only sources that listen run, and only for this host. */
export type IntakeMode = 'open' | 'loopback' | 'closed';

interface Member {
  spec: SourceSpec;
  intake: IngressSourceInput;
  source?: Source | undefined;
}

/** A pipeline's sources, which a drain stops and a cancelled drain starts again. */
export class SourceSet {
  readonly #members: Member[];
  readonly #context: Omit<SourceContext, 'intake'>;
  readonly #services: HttpServices;

  constructor(
    specs: readonly SourceSpec[],
    ingress: Ingress,
    context: Omit<SourceContext, 'intake'>,
    services: HttpServices,
  ) {
    this.#services = services;
    this.#context = context;
    this.#members = specs.map((spec) => {
      const timeoutMs = timeoutMsOf(spec);
      const { waitsForRoom } = sourceTraits(spec);
      return { spec, intake: ingress.intake({ ack: ackLevelOf(spec), timeoutMs, waitsForRoom }) };
    });
  }

  get intakes(): IngressSourceInput[] {
    return this.#members.map((member) => member.intake);
  }

  /** One call at a time. `deadline` bounds how long a source that stops waits for its acks. */
  async setMode(mode: IntakeMode, deadline: AbortSignal): Promise<void> {
    const wanted = ({ spec }: Member): boolean =>
      mode === 'open' || (mode === 'loopback' && sourceTraits(spec).listensOn !== undefined);
    await Promise.all(
      this.#members.filter((member) => !wanted(member)).map((member) => this.#stop(member, deadline)),
    );
    for (const member of this.#members.filter(wanted)) {
      member.source ??= await this.#start(member);
      member.source.setLoopbackOnly?.(mode === 'loopback');
    }
  }

  shedConnections(): void {
    for (const { source } of this.#members) source?.shedConnections?.();
  }

  status(): SourceStatus[] {
    return this.#members.map(({ spec, intake, source }) => ({
      name: spec.name,
      kind: sourceKind(spec),
      ack: intake.options.ack,
      connections: intake.connections,
      acceptedRecords: intake.acceptedRecords,
      acceptedBytes: intake.acceptedBytes,
      refusedRequests: Object.values(intake.refusals).reduce((sum, count) => sum + count, 0),
      refusals: { ...intake.refusals },
      ...source?.health(),
    }));
  }

  async #start({ spec, intake }: Member): Promise<Source> {
    const logger = this.#context.logger.child({ source: spec.name });
    try {
      return await startSource(spec, { ...this.#context, logger, intake }, this.#services);
    } catch (error) {
      throw new Error(`source "${spec.name}" cannot start: ${(error as Error).message}`, { cause: error });
    }
  }

  async #stop(member: Member, deadline: AbortSignal): Promise<void> {
    try {
      await member.source?.stop(deadline);
    } catch (error) {
      this.#context.logger.warn(
        { source: member.spec.name },
        `did not stop cleanly: ${(error as Error).message}`,
      );
    }
    member.source = undefined;
  }
}
