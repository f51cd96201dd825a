// The cluster in KUBECONFIG, and Weir installed in it. docs/internals/cluster-tests.md lists what the tests need.
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { isIPv6 } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { KubeConfig } from '@kubernetes/client-node';
import { Api } from '../../../operator/kubernetes/api.ts';
import { LEASES, NAMESPACES, PIPELINES, PODS } from '../../../operator/kubernetes/resources.ts';
import { FORCE_DELETE_ANNOTATION } from '../../../operator/names.ts';
import { until } from '../../support/wait.ts';
import { defer, type Scope } from '../../support/weir.ts';

const ROOT = join(import.meta.dirname, '../../..');
export const OPERATOR_NAMESPACE = 'weir-test-system';

export function setting(name: string, meaning: string) {
  const value = process.env[name];
  if (!value) throw new Error(`set ${name} to ${meaning}`);
  return value;
}

setting('KUBECONFIG', 'a cluster that may be disturbed');
export const IMAGE = setting('WEIR_TEST_IMAGE', 'the repository:tag of an image built from this checkout');

const config = new KubeConfig();
config.loadFromDefault();
export const api = new Api(config);

export async function run(command: string, args: string[], input = '') {
  const running = promisify(execFile)(command, args, { cwd: ROOT, maxBuffer: 2 ** 26 });
  running.child.stdin?.on('error', () => {}).end(input);
  return (await running).stdout;
}

export const inUrl = (ip: string) => (isIPv6(ip) ? `[${ip}]` : ip);

export const kubectl = (...args: string[]) => run('kubectl', args);

/** Pods start slowly on a small node, and a scaling step takes a minute. */
export const eventually = <T>(what: string, check: () => T | Promise<T>, timeoutMs = 300_000) =>
  until(what, check, timeoutMs);

function restricted(name: string) {
  return { metadata: { name, labels: { 'pod-security.kubernetes.io/enforce': 'restricted' } } };
}

export function imageValues(image: string) {
  const colon = image.lastIndexOf(':');
  return ['--set-string', `image.repository=${image.slice(0, colon)},image.tag=${image.slice(colon + 1)}`];
}

/** Installs the chart, or upgrades it. Every test file shares this one release. */
export function install(image = IMAGE, ...flags: string[]) {
  return installChart('charts/weir', image, ...flags);
}

export async function installChart(chart: string, image: string, ...flags: string[]) {
  await api.create(NAMESPACES, restricted(OPERATOR_NAMESPACE));
  const release = ['weir', chart, '--namespace', OPERATOR_NAMESPACE];
  await run('helm', [
    'upgrade',
    '--install',
    ...release,
    ...imageValues(image),
    '--wait',
    '--timeout=10m',
    ...flags,
  ]);
}

/** The chart's `operator` or `activator` pods. */
export async function systemPods(component: string) {
  const { items } = await api.list(PODS, OPERATOR_NAMESPACE, `app.kubernetes.io/component=${component}`);
  return items.filter(({ metadata }) => !metadata.deletionTimestamp);
}

export async function leaderPod() {
  const lease = await api.get(LEASES, { namespace: OPERATOR_NAMESPACE, name: 'weir-operator' });
  return lease?.spec?.holderIdentity?.split('_')[0];
}

/** A namespace of the test's own, at the restricted Pod Security level. */
export async function newNamespace(scope: Scope) {
  const name = `weir-test-${randomBytes(4).toString('hex')}`;
  await api.create(NAMESPACES, restricted(name));
  defer(scope, async () => {
    for (const { metadata } of (await api.list(PIPELINES, name)).items) {
      await api
        .patch(PIPELINES, metadata, { metadata: { annotations: { [FORCE_DELETE_ANNOTATION]: 'true' } } })
        .catch(() => {});
    }
    await kubectl('delete', 'namespace', name, '--wait=false', '--ignore-not-found');
  });
  return name;
}
