// A real `weir run` with one http source, and what the tests of delivery ask of it.
import assert from 'node:assert/strict';
import type { DeadLetterList } from '../../../sidecar/delivery/dead-letters/routes.ts';
import type { WaitingList } from '../../../sidecar/delivery/routes.ts';
import { runCommand } from '../../support/command.ts';
import { until } from '../../support/wait.ts';
import { freePort, type Scope, startWeir } from '../../support/weir.ts';

export const TOKEN = 'admin-token-for-tests';

export async function start(scope: Scope, first: object, fixed: object = {}, args: string[] = []) {
  const port = await freePort();
  const base = { sources: [{ name: 'web', http: { port } }], ...fixed };
  const weir = await startWeir(scope, { ...base, ...first }, { args, env: { WEIR_ADMIN_TOKEN: TOKEN } });
  const call = (method: string, path: string, token = TOKEN) =>
    fetch(weir.adminUrl + path, { method, headers: { authorization: `Bearer ${token}` } });
  return {
    weir,
    call,
    url: `http://127.0.0.1:${port}`,
    edit: (spec: object) => weir.configure({ ...base, ...spec }),
    act: async (path: string) => (await call('POST', path)).json(),
    list: async (query = '') => (await (await call('GET', `/dead${query}`)).json()) as DeadLetterList,
    holds: (count: number) =>
      until(`${count} letters are held`, async () => (await weir.status()).deadLetters.records === count),
    waiting: async (query = '') => (await (await call('GET', `/retries${query}`)).json()) as WaitingList,
    sink: async () => (await weir.status()).sinks[0],
    waits: (count: number, timeoutMs?: number) =>
      until(
        `${count} records wait`,
        async () => (await weir.status()).sinks[0].waitingRecords === count,
        timeoutMs,
      ),
    command: (...words: string[]) =>
      runCommand(scope, [...words, '--url', weir.adminUrl], '', { WEIR_ADMIN_TOKEN: TOKEN }),
    settled: () =>
      until('no sink lags', async () =>
        (await weir.status()).sinks.every(({ lagRecords }) => lagRecords === 0),
      ),
    post: async (topic: string, lines: string[], headers = {}) => {
      const response = await fetch(`http://127.0.0.1:${port}/v1/ingest/${topic}`, {
        method: 'POST',
        headers: { 'content-type': 'application/x-ndjson', ...headers },
        body: lines.join('\n'),
      });
      assert.equal(response.status, 200, await response.text());
    },
  };
}
