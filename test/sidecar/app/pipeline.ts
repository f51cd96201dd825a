// A real `weir run` with one HTTP source, for tests of what the log keeps.
import assert from 'node:assert/strict';
import { readdirSync, statSync } from 'node:fs';
import { connect } from 'node:net';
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

/** Sends one record to each of so many topics, pipelined for speed, and counts the answers by status. */
export async function postToManyTopics(url: string, count: number, nameLength: number) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1').setEncoding('latin1');
  const statuses: Record<string, number> = {};
  const head = 'HTTP/1.1\r\nhost: localhost\r\ncontent-type: text/plain\r\ncontent-length: 2\r\n\r\n';
  for (let index = 0; index < count; index++)
    socket.write(`POST /v1/ingest/${`t${index}`.padEnd(nameLength, 'x')} ${head}hi`);
  let [rest, answered] = ['', 0];
  for await (const text of socket) {
    const lines = (rest + text).split('\r\n');
    rest = lines.pop() as string;
    for (const status of lines.flatMap((line) => /HTTP\/1.1 (\d{3})/.exec(line)?.[1] ?? [])) {
      statuses[status] = (statuses[status] ?? 0) + 1;
      answered++;
    }
    if (answered === count) break;
  }
  return statuses;
}
