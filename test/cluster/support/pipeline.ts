import assert from 'node:assert/strict';
import type { TestContext } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import type { SidecarStatus } from '../../../crds/status.ts';
import {
  CLAIMS,
  PIPELINES,
  PODS,
  SECRETS,
  SERVICES,
  STATEFUL_SETS,
} from '../../../operator/kubernetes/resources.ts';
import { defer } from '../../support/weir.ts';
import { api, eventually, inUrl, kubectl, newNamespace, run } from './cluster.ts';

export const HTTP_SOURCE = { name: 'web', http: { maxConnectionAge: '10s' } };

export function manifest(name: string, spec: object) {
  return JSON.stringify({ apiVersion: PIPELINES.apiVersion, kind: PIPELINES.kind, metadata: { name }, spec });
}

/** A StreamPipeline in the cluster, as its user sees it. */
export class Pipeline {
  readonly namespace: string;
  readonly name: string;

  constructor(namespace: string, name: string) {
    this.namespace = namespace;
    this.name = name;
  }

  kubectl(...args: string[]) {
    return kubectl('--namespace', this.namespace, ...args);
  }

  async apply(spec: object) {
    const small = {
      log: { size: '512Mi', termLength: '1Mi' },
      resources: { requests: { cpu: '10m', memory: '32Mi' } },
    };
    await run(
      'kubectl',
      ['apply', '--namespace', this.namespace, '-f', '-'],
      manifest(this.name, { sources: [HTTP_SOURCE], ...small, ...spec }),
    );
  }

  get() {
    return api.get(PIPELINES, this);
  }

  edit(spec: object) {
    return api.patch(PIPELINES, this, { spec });
  }

  scale(replicas: number) {
    return this.kubectl('scale', `streampipeline/${this.name}`, `--replicas=${replicas}`);
  }

  delete(...flags: string[]) {
    return this.kubectl('delete', `streampipeline/${this.name}`, '--wait=false', ...flags);
  }

  /** Only once the operator has seen the latest spec. */
  async condition(type: string) {
    const { metadata, status } = (await this.get()) ?? {};
    return status?.conditions.find(
      (each) => each.type === type && each.observedGeneration === metadata?.generation,
    );
  }

  /** Waits until the condition, as "status reason message", matches. */
  until(type: string, pattern: RegExp) {
    return eventually(`${type} matches ${pattern}`, async () => {
      const condition = await this.condition(type);
      const text = `${condition?.status} ${condition?.reason} ${condition?.message}`;
      if (!pattern.test(text)) throw new Error(text);
      return text;
    });
  }

  ready() {
    return this.until('Ready', /^True/);
  }

  /** The StatefulSet's count. */
  async count() {
    return (await api.get(STATEFUL_SETS, this))?.spec?.replicas;
  }

  untilCount(count: number) {
    return eventually(`the StatefulSet has ${count} replicas`, async () => (await this.count()) === count);
  }

  /** Records every count that the spec asks for, until the test ends. */
  watchCounts(t: TestContext) {
    const counts: number[] = [];
    let watching = true;
    const done = (async () => {
      for (; watching; await sleep(500)) {
        const count = (await this.get().catch(() => undefined))?.spec.replicas;
        if (count !== undefined && count !== counts.at(-1)) counts.push(count);
      }
    })();
    defer(t, () => ((watching = false), done));
    return counts;
  }

  pod(suffix: number | string) {
    return api.get(PODS, { namespace: this.namespace, name: `${this.name}-${suffix}` });
  }

  async pods() {
    return (await api.list(PODS, this.namespace, `weir.dev/pipeline=${this.name}`)).items;
  }

  async claims() {
    const { items } = await api.list(CLAIMS, this.namespace, `weir.dev/pipeline=${this.name}`);
    return items.map(({ metadata }) => Number(metadata.name.split('-').at(-1)));
  }

  untilClaims(...ordinals: number[]) {
    return eventually(
      `the volumes are [${ordinals.join()}]`,
      async () => (await this.claims()).join() === ordinals.join(),
    );
  }

  /** Of the Service, or of one replica. */
  async address(ordinal?: number) {
    const ip =
      ordinal === undefined
        ? (await this.service())?.spec?.clusterIP
        : (await this.pod(ordinal))?.status?.podIP;
    return inUrl(ip ?? '');
  }

  service(suffix = '') {
    return api.get(SERVICES, { namespace: this.namespace, name: `${this.name}${suffix}` });
  }

  async untilAsleep() {
    await this.until('Sleeping', /^True/);
    assert.deepEqual(await this.pods(), []);
  }

  createSecret(name: string, values: Record<string, string>) {
    return api.create(SECRETS, { metadata: { namespace: this.namespace, name }, stringData: values });
  }

  async url(ordinal?: number) {
    return `http://${await this.address(ordinal)}:4437`;
  }

  async sidecar(ordinal: number) {
    const response = await fetch(`http://${await this.address(ordinal)}:9464/status`, {
      signal: AbortSignal.timeout(5000),
    });
    return (await response.json()) as SidecarStatus;
  }

  events() {
    return this.kubectl('events', `--for=streampipeline/${this.name}`);
  }
}

/** Applies a pipeline in a new namespace. If the test fails, its report shows the state that it was left in. */
export async function applyPipeline(
  t: TestContext,
  name: string,
  spec: object,
  prepare?: (pipeline: Pipeline) => Promise<unknown>,
) {
  const pipeline = new Pipeline(await newNamespace(t), name);
  defer(t, async () => {
    // Node has `passed`, but its types do not.
    if ('passed' in t && t.passed) return;
    t.diagnostic(JSON.stringify((await pipeline.get())?.status ?? null));
    t.diagnostic(
      await pipeline.kubectl('get', 'pods,pvc,hpa,events', '--sort-by=.metadata.creationTimestamp'),
    );
  });
  await prepare?.(pipeline);
  await pipeline.apply(spec);
  return pipeline;
}

export async function startPipeline(...args: Parameters<typeof applyPipeline>) {
  const pipeline = await applyPipeline(...args);
  await pipeline.ready();
  // kube-proxy learns of a ready pod a moment after the operator does.
  await eventually('the Service leads to a pod', async () => {
    if ((await pipeline.pods()).length === 0) return true;
    const signal = AbortSignal.timeout(2000);
    return (
      (await fetch(`http://${await pipeline.address()}:9464/healthz`, { method: 'HEAD', signal })).status > 0
    );
  });
  return pipeline;
}
