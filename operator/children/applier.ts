// Applies one pipeline's objects, and writes nothing while they are as they should be.
import type { Api, Manifest } from '../kubernetes/api.ts';
import type { Cache } from '../kubernetes/cache.ts';
import type { PipelineObject, Stored } from '../kubernetes/resources.ts';
import { digest, PIPELINE_LABEL } from '../names.ts';

/** A spec that cannot be applied as things stand. */
export class Refusal extends Error {}

export class Applier {
  readonly #api: Api;
  /** For each object, a digest of what was applied and of what the API server made of it. */
  readonly #applied = new Map<string, string>();

  constructor(api: Api) {
    this.#api = api;
  }

  /** The caches hold only labelled objects, so a miss is checked before anything is written over. */
  async find<Type extends Stored>(
    cache: Cache<Type>,
    { metadata }: PipelineObject,
    name = '',
  ): Promise<Type | undefined> {
    const address = { namespace: metadata.namespace, name };
    const live = cache.get(address) ?? (await this.#api.get(cache.resource, address));
    const isOwn =
      live?.metadata.labels?.[PIPELINE_LABEL] === metadata.name ||
      live?.metadata.ownerReferences?.some(({ uid }) => uid === metadata.uid);
    if (!live || isOwn) return live;
    throw new Refusal(
      `the ${cache.resource.kind} "${name}" exists and is not this pipeline's: remove it, or choose another name`,
    );
  }

  isApplied(cache: Pick<Cache, 'resource'>, manifest: Manifest, live: Stored | undefined): live is Stored {
    return (
      live !== undefined &&
      this.#applied.get(`${cache.resource.kind}/${live.metadata.name}`) === fingerprint(manifest, live)
    );
  }

  async apply<Type extends Stored>(
    cache: Cache<Type>,
    pipeline: PipelineObject,
    manifest: Manifest,
  ): Promise<Type> {
    const live = await this.find(cache, pipeline, manifest.metadata.name);
    if (this.isApplied(cache, manifest, live)) return live;
    const applied = cache.remember(await this.#api.apply(cache.resource, manifest));
    this.#applied.set(`${cache.resource.kind}/${applied.metadata.name}`, fingerprint(manifest, applied));
    return applied;
  }

  /** Applies these, and deletes any other of their kind that the pipeline owns and that `isAmong` admits. */
  async applyAll<Type extends Stored>(
    cache: Cache<Type>,
    pipeline: PipelineObject,
    manifests: Manifest[],
    isAmong: (live: Type) => boolean = () => true,
  ): Promise<void> {
    for (const manifest of manifests) await this.apply(cache, pipeline, manifest);
    for (const live of cache.list(pipeline.metadata.namespace)) {
      const { name, ownerReferences, deletionTimestamp } = live.metadata;
      const isOwn = ownerReferences?.some(({ uid }) => uid === pipeline.metadata.uid) && isAmong(live);
      if (isOwn && !deletionTimestamp && !manifests.some(({ metadata }) => metadata.name === name))
        await this.#api.delete(cache.resource, live);
    }
  }
}

function fingerprint(
  manifest: Manifest,
  live: Stored<Partial<Record<'spec' | 'data' | 'ports' | 'endpoints', object>>>,
): string {
  const { uid, labels, annotations, ownerReferences } = live.metadata;
  return digest([
    manifest,
    uid,
    labels,
    annotations,
    ownerReferences,
    live.spec,
    live.data,
    live.ports,
    live.endpoints,
  ]);
}
