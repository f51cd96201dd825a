// A pipeline of webhooks whose application takes, fails or rejects each by its body, and the commands on it.
import assert from 'node:assert/strict';
import type { ListedEvent } from '../../crds/events.ts';
import { runCommand } from './command.ts';
import type { Received } from './receiver.ts';
import { until } from './wait.ts';
import { freePort, type Scope, startWeir, type Weir } from './weir.ts';
import { postLines } from './dedupe.ts';

export const ADMIN_ENV = { WEIR_ADMIN_TOKEN: 'shared-admin-token' };

export const answerByBody = ({ body }: Received) =>
  body.includes('fails') ? 500 : body.includes('is bad') ? 400 : 200;

export const weirCommand = (scope: Scope, weir: Weir, ...args: string[]) =>
  runCommand(scope, [...args, '--url', weir.adminUrl], undefined, ADMIN_ENV);

export const jsonLines = <Line>(text: string) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line) as Line);

export async function adminCall(weir: Weir, target: string, method = 'GET') {
  const headers = { authorization: `Bearer ${ADMIN_ENV.WEIR_ADMIN_TOKEN}` };
  const response = await fetch(weir.adminUrl + target, { method, headers });
  // oxlint-disable-next-line typescript/no-explicit-any -- each route has its own answer
  return { status: response.status, body: (await response.json()) as any };
}

/** All that match, by as many calls as that takes. */
export async function search(weir: Weir, query: Record<string, string> = {}) {
  const events: ListedEvent[] = [];
  for (let before: object | undefined = {}; before; ) {
    const { status, body } = await adminCall(
      weir,
      `/events?${new URLSearchParams({ ...query, ...before }).toString()}`,
    );
    assert.equal(status, 200, body.detail);
    events.push(...body.events);
    before = body.next && { before: body.next };
  }
  return events;
}

export const statesOf = ({ deliveries }: ListedEvent) =>
  deliveries.map(({ sink, state }) => `${sink} ${state}`).join(', ');

/** Searches a log of about `bytes` from end to end, and meanwhile writes to it, one request after another. */
export async function searchUnderIntake(scope: Scope, bytes: number) {
  const port = await freePort();
  const spec = { sources: [{ name: 'web', http: { port } }], log: { size: 2 * bytes + 2 ** 24 } };
  const weir = await startWeir(scope, spec, { env: ADMIN_ENV, args: ['--memory-limit', '256Mi'] });
  await postLines(port, 'orders', '{"n":"needle"}');
  const filler = `{"n":"${'x'.repeat(245)}"}\n`.repeat(4096);
  for (let sent = 0; sent < bytes; sent += filler.length) {
    await until('the request is taken', async () => (await postLines(port, 'orders', filler)) === 200);
  }
  const write = async () => {
    const startMs = performance.now();
    assert.equal(await postLines(port, 'live', '{}'), 200);
    return performance.now() - startMs;
  };
  const idleMs: number[] = [];
  while (idleMs.length < 100) idleMs.push(await write());

  const startMs = performance.now();
  let searchMs: number | undefined;
  const searching = search(weir, { topic: 'orders', filter: 'value.n == "needle"' }).finally(() => {
    searchMs = performance.now() - startMs;
  });
  const busyMs: number[] = [];
  while (searchMs === undefined) busyMs.push(await write());
  assert.deepEqual(
    (await searching).map(({ value }) => value),
    ['{"n":"needle"}'],
  );
  return { idleMs, busyMs, searchMs: searchMs as number, peakBytes: weir.peakResidentBytes() };
}
