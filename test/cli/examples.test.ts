import assert from 'node:assert/strict';
import { createHmac } from 'node:crypto';
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { parse } from 'yaml';
import { runCommand } from '../support/command.ts';
import { startReceiver } from '../support/receiver.ts';
import { freePort, startWeir } from '../support/weir.ts';

const EXAMPLES = join(import.meta.dirname, '../../examples');

test('every example passes weir check', async (t) => {
  const files = globSync('**/*.{yaml,yml}', { cwd: EXAMPLES }).map((file) => join(EXAMPLES, file));
  assert.ok(files.length >= 2);
  const stdout = files.map((file) => `${file}: ok\n`).join('');
  const checked = await runCommand(t, ['check', ...files]);
  // These two are for a laptop, and show tails.
  const stderr = checked.stderr.replace(/^.*(hello|live-page.pipeline)\.yaml.*\/v1\/tail.*\n/gm, '');
  assert.deepEqual({ ...checked, stderr }, { code: 0, stdout, stderr: '' });
});

test('the webhook buffer keeps a signed hook through an outage and a crash, and it still verifies', async (t) => {
  const application = await startReceiver(t, { port: await freePort() });
  await application.stop();
  const { spec } = parse(readFileSync(join(EXAMPLES, 'webhook-buffer.yaml'), 'utf8'));
  const port = (spec.sources[0].http.port = await freePort());
  spec.sinks[0].http.url = application.url;
  const weir = await startWeir(t, spec);

  const sign = (bytes: Buffer) => `sha256=${createHmac('sha256', 'shared').update(bytes).digest('hex')}`;
  const body = Buffer.from('[ {"action": "opened",\r\n  "id": 12345678901234567890}, "é" ]\n');
  const headers = {
    'content-type': 'application/json',
    'x-github-event': 'issues',
    'x-hub-signature-256': sign(body),
  };
  const response = await fetch(`http://127.0.0.1:${port}/v1/ingest/github?split=false`, {
    method: 'POST',
    headers,
    body,
  });
  assert.deepEqual(await response.json(), { accepted: 1 });

  await weir.kill();
  await weir.start();
  await application.start();
  await application.received(1);
  const [hook] = application.requests;
  assert.deepEqual(hook.body, body);
  assert.partialDeepStrictEqual(hook.headers, headers);
});
