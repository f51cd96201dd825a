import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { test } from 'node:test';
import { defer } from '../../../support/weir.ts';

test('a stdout that is a datagram socket, which Node would discard, gets the lines', async (t) => {
  const [listener, stdout] = [createSocket('udp4'), createSocket('udp4')];
  defer(t, () => [listener.close(), stdout.close()]);
  await once(listener.bind(0, '127.0.0.1'), 'listening');
  stdout.connect(listener.address().port, '127.0.0.1');
  await once(stdout, 'connect');
  const script = `
    const { open } = await import(${JSON.stringify(import.meta.resolve('../../../../sidecar/connectors/stdout/sink.ts'))});
    await (await open({ stdout: {} })).sendLines(Buffer.from('line\\n'));`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', script], {
    stdio: ['ignore', Reflect.get(stdout, '_handle').fd, 'inherit'],
  });
  defer(t, () => child.kill('SIGKILL'));
  const [bytes] = await once(listener, 'message', { signal: AbortSignal.timeout(15_000) });
  assert.equal(String(bytes), 'line\n');
});
