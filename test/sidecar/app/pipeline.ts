// A real `weir run` with one HTTP source, for tests of what the log keeps.
import assert from 'node:assert/strict';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { freePort, type Scope, startWeir, type WeirOptions } from '../../support/weir.ts';

/** Refuses connections until it is started again. */
export async function stoppedReceiver(scope: Scope) {
  const receiver = await startReceiver(scope, { port: await freePort() });
  await receiver.stop();
  return receiver;
}

export async function startPipeline(scope: Scope, spec: object, source: object = {}, options?: WeirOptions) {
  const port = await freePort();
  const whole = (changes: object) => ({
    sources: [{ name: 'web', http: { port }, ...source }],
    ...spec,
    ...changes,
  });
  const weir = await startWeir(scope, whole({}), options);
  const url = `http://127.0.0.1:${port}`;

  /** Resolves to the status. */
  const send = async (path: string, body: string, method = 'POST') => {
    const response = await fetch(url + path, { method, body, headers: { 'content-type': 'text/plain' } });
    await response.arrayBuffer();
    return response.status;
  };
  const post = (topic: string, body: string) => send(`/v1/ingest/${topic}`, body);

  /** As a caller should: a 503 or a 429 is tried again. */
  const store = async (path: string, body: string) => {
    const status = await until(`${path} takes a request`, async () => {
      const answer = await send(path, body);
      return answer !== 503 && answer !== 429 && answer;
    });
    assert.ok(status < 300, `${path} answered ${status}`);
  };

  const edit = async (changes: object) => {
    const applied = () => weir.stderr.match(/read the edited pipeline file/g)?.length ?? 0;
    const before = applied();
    weir.configure(whole(changes));
    await until('the edit is applied', () => applied() > before);
  };

  /** The files that count against `log.size`. */
  const diskBytes = () =>
    readdirSync(weir.dataDirectory, { recursive: true, encoding: 'utf8' })
      .filter((name) => /^(log|dead)\//.test(name))
      .reduce(
        (sum, name) => sum + (statSync(join(weir.dataDirectory, name), { throwIfNoEntry: false })?.size ?? 0),
        0,
      );

  return { weir, url, send, post, store, edit, diskBytes };
}
