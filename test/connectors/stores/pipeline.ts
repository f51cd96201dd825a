// A sidecar with an http source and one sink, as the stores' tests use it.
import assert from 'node:assert/strict';
import { readAdminToken } from '../../../sidecar/admin/token.ts';
import { KEY_ENVIRONMENT } from '../../servers/minio.ts';
import { runCommand } from '../../support/command.ts';
import { until } from '../../support/wait.ts';
import { freePort, type Scope, Weir } from '../../support/weir.ts';

export interface PipelineOptions {
  /** More fields of the source, of its `http`, and of the spec. */
  source?: object;
  http?: object;
  spec?: object;
  env?: Record<string, string>;
  args?: string[];
}

export const serialRecords = (first: number, count: number, fields: object = {}) =>
  Array.from({ length: count }, (_, at) => JSON.stringify({ serial: first + at, ...fields }));

export const countTo = (count: number) => Array.from({ length: count }, (_, serial) => serial);

/** `sink` is the sink's fields. Its name is "out" unless they say otherwise. */
export async function preparePipeline(scope: Scope, sink: object, options: PipelineOptions = {}) {
  const port = await freePort();
  const env = { ...KEY_ENVIRONMENT, ...options.env };
  const weir = new Weir(scope, await freePort(), { env, args: options.args });
  const sources = [{ name: 'in', http: { port, ...options.http }, ...options.source }];
  const configure = (fields: object, more: object = {}) =>
    weir.configure({ sources, sinks: [{ name: 'out', ...fields }], ...options.spec, ...more });
  configure(sink);
  const status = async () => (await weir.status()).sinks[0];
  const send = async (path: string, body: string | Buffer, headers: Record<string, string>) => {
    const response = await fetch(`http://127.0.0.1:${port}${path}`, {
      method: 'POST',
      headers,
      body: Buffer.from(body),
    });
    assert.ok(response.ok, await response.text());
  };
  return {
    weir,
    port,
    status,
    configure,
    send,
    /** Waits until the running sidecar has taken the edit. */
    async edit(fields: object, more: object = {}) {
      const applied = () => weir.stderr.split('read the edited pipeline file').length;
      const before = applied();
      configure(fields, more);
      await until('the edit is applied', () => applied() > before);
    },
    post: (records: string[], topic = 'events', headers: Record<string, string> = {}) =>
      send(`/v1/ingest/${topic}`, records.join('\n'), { 'content-type': 'application/x-ndjson', ...headers }),
    async delivered(timeoutMs?: number) {
      await until('nothing is owed', async () => (await status()).lagRecords === 0, timeoutMs).catch(
        async () => assert.fail(`still owed: ${JSON.stringify(await status())}`),
      );
    },
    async holds(pattern: RegExp) {
      const message = async () => (await status()).lastError?.message ?? '';
      await until('it says why', async () => pattern.test(await message())).catch(async () =>
        assert.match(await message(), pattern),
      );
    },
    async deadReasons(count: number): Promise<string[]> {
      await until(
        `${count} dead letters are stored`,
        async () => (await weir.status()).deadLetters.records >= count,
      );
      const token = readAdminToken(weir.dataDirectory);
      const response = await fetch(`${weir.adminUrl}/dead?limit=1000`, {
        headers: { authorization: `Bearer ${token}` },
      });
      const { letters } = (await response.json()) as { letters: { reason: string }[] };
      assert.equal(letters.length, count);
      return letters.map(({ reason }) => reason);
    },
    async skip(...filter: string[]) {
      const where = ['--url', weir.adminUrl, '--data-dir', weir.dataDirectory];
      const { code, stderr } = await runCommand(scope, [
        'skip',
        '--sink',
        'out',
        '--yes',
        ...where,
        ...filter,
      ]);
      assert.equal(code, 0, stderr);
    },
    check: () => runCommand(scope, ['check', '--connect', weir.file], undefined, env),
  };
}

export async function startPipeline(scope: Scope, sink: object, options: PipelineOptions = {}) {
  const pipeline = await preparePipeline(scope, sink, options);
  await pipeline.weir.start();
  return pipeline;
}
