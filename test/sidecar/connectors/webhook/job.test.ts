import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { verify } from '@octokit/webhooks-methods';
import { Webhook } from 'standardwebhooks';
import Stripe from 'stripe';
import { Webhook as Svix } from 'svix';
import { Agent, request } from 'undici';
import { parse } from 'yaml';
import { createAuthority, writeTlsFiles } from '../../../support/certificates.ts';
import { ADMIN_ENV, search } from '../../../support/event-search.ts';
import { runCommand } from '../../../support/command.ts';
import { type Received, startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import {
  githubHook,
  githubSource,
  OTHER_SECRET,
  postHook,
  SECRET,
  SECRETS_ENV,
  standardHook,
} from '../../../support/webhooks.ts';
import { defer, freePort, scratchDirectory, startWeir } from '../../../support/weir.ts';

const env = SECRETS_ENV;
const verifyStandard = (secret: string, { body, headers }: Received) =>
  new Webhook(secret).verify(body, headers as Record<string, string>, { jsonParse: false });

test('the whole job: forgeries, repeats, an outage longer than a signature lasts, and a crash', async (t) => {
  const toleranceSeconds = 4;
  const application = await startReceiver(t, { port: await freePort() });
  application.answer = ({ body, headers }) => {
    try {
      Stripe.webhooks.constructEvent(
        body,
        headers['stripe-signature'] as string,
        OTHER_SECRET,
        toleranceSeconds,
      );
      return 200;
    } catch {
      return 401;
    }
  };
  await application.stop();
  const port = await freePort();
  const endpoint = { name: 'billing', provider: 'standard', secrets: [{ env: 'SECRET' }] };
  const sign = { scheme: 'stripe', secrets: [{ env: 'OTHER_SECRET' }] };
  const weir = await startWeir(
    t,
    {
      sources: [{ name: 'hooks', webhook: { port, endpoints: [endpoint] } }],
      sinks: [{ name: 'application', http: { url: application.url, format: 'single', sign } }],
    },
    { env },
  );
  const bodyOf = (n: number) => `{"id": ${n}}`;
  const send = async (n: number, secret = SECRET) =>
    (await postHook(`http://127.0.0.1:${port}/billing`, standardHook(`msg_${n}`, bodyOf(n), secret))).status;
  const sendMixed = async (from: number, to: number) => {
    for (let n = from; n < to; n++) {
      const statuses = await Promise.all([
        send(n, OTHER_SECRET),
        send(n),
        send(n),
        send(-n - 1, OTHER_SECRET),
      ]);
      assert.deepEqual(statuses, [401, 200, 200, 401]);
    }
  };

  await sendMixed(0, 20);
  const staleAtMs = Date.now() + (toleranceSeconds + 1) * 1000;
  await weir.kill();
  await weir.start();
  await sendMixed(10, 30);
  await until('a signature from before the crash would be stale', () => Date.now() > staleAtMs);
  await application.start();
  await until('all is delivered', async () => (await weir.status()).sinks[0].lagRecords === 0);

  assert.deepEqual(application.records.toSorted(), Array.from({ length: 30 }, (_, n) => bodyOf(n)).sort());
  assert.deepEqual(new Set(application.requests.map(({ status }) => status)), new Set([200]));
});

test("each scheme of `sign` passes its own library's check, with every secret and on every attempt", async (t) => {
  const secrets = [{ env: 'SECRET' }, { env: 'OTHER_SECRET' }];
  const receiver = await startReceiver(t);
  const kinds = ['standard', 'stripe', 'github'].flatMap((scheme) =>
    ['single', 'ndjson', 'json'].map((format) => ({ scheme, format, name: `${scheme}-${format}` })),
  );
  const sinks = kinds.map(({ scheme, format, name }) => ({
    name,
    http: { url: `${receiver.url}/${name}`, format, sign: { scheme, secrets } },
  }));
  // Each sink's first attempts fail, until the clock's second has changed.
  const attempts = (name: string) => receiver.requests.filter(({ path }) => path.endsWith(name));
  receiver.answer = ({ path, atMs }) => (atMs - attempts(path)[0].atMs > 1100 ? 200 : 503);
  const port = await freePort();
  const source = githubSource(port, { keepHeaders: ['X-Hub-Signature-256', 'Webhook-Id', 'Svix-Id'] });
  await startWeir(t, { sources: [source], sinks }, { env });
  const hook = await githubHook('d1', '{"a": "é"}');
  await postHook(`http://127.0.0.1:${port}/github`, {
    ...hook,
    headers: { ...hook.headers, 'webhook-id': 'x', 'svix-id': 'y' },
  });
  await receiver.received(kinds.length);

  for (const { scheme, name } of kinds) {
    for (const request of attempts(name)) {
      const { body, headers } = request;
      if (scheme === 'github')
        assert.ok(await verify(SECRET, body.toString(), headers['x-hub-signature-256'] as string));
      for (const secret of [SECRET, OTHER_SECRET]) {
        if (scheme === 'standard') verifyStandard(secret, request);
        if (scheme === 'standard') new Svix(secret).verify(body, headers as Record<string, string>);
        if (scheme === 'stripe')
          Stripe.webhooks.signature?.verifyHeader(body, headers['stripe-signature'] as string, secret, 300);
      }
    }
  }
  const [first, last] = [0, -1].map((index) => attempts('standard-single').at(index)?.headers ?? {});
  assert.deepEqual([first['webhook-id'], last['webhook-id']], Array(2).fill(first['idempotency-key']));
  assert.ok(Number(last['webhook-timestamp']) > Number(first['webhook-timestamp']));
});

test('senders that try again through crashes get each event stored exactly once', async (t) => {
  const port = await freePort();
  const spec = { sources: [githubSource(port)], log: { size: '16Mi' } };
  const weir = await startWeir(t, spec, { env: { ...env, ...ADMIN_ENV } });
  const { body, headers } = await githubHook('', `"${'x'.repeat(2000)}"`);
  let count = 0;
  let isSending = true;
  const senders = Array.from({ length: 16 }, async () => {
    while (isSending && count < 4000) {
      const hook = { body, headers: { ...headers, 'x-github-delivery': `${count++}` } };
      await until(
        'it is taken',
        async () => (await postHook(`http://127.0.0.1:${port}/github`, hook)).status === 200,
      );
    }
  });
  for (let crashes = 1; crashes <= 3; crashes++) {
    await until('more have been sent', () => count > 400 * crashes);
    await weir.kill();
    await weir.start();
  }
  isSending = false;
  await Promise.all(senders);
  const stored = (await search(weir, { limit: '200', valueBytes: '1' })).map(({ deliveryId }) =>
    Number(deliveryId),
  );
  assert.deepEqual(
    stored.sort((a, b) => a - b),
    Array.from({ length: count }, (_, id) => id),
  );
});

test('it serves TLS, and keeps to a record limit that was lowered', async (t) => {
  const authority = await createAuthority();
  const port = await freePort();
  const source = githubSource(port);
  const tls = writeTlsFiles(scratchDirectory(t), await authority.issue());
  const spec = { sources: [{ ...source, webhook: { ...source.webhook, tls } }], limits: { recordBytes: 10 } };
  await startWeir(t, spec, { env });
  const dispatcher = new Agent({ connect: { ca: authority.ca } });
  t.after(() => dispatcher.destroy());
  const statuses = [];
  for (const [text, secret] of [
    ['{}', SECRET],
    ['{}', OTHER_SECRET],
    ['"too long for it"', SECRET],
  ]) {
    const reply = await request(`https://127.0.0.1:${port}/github`, {
      method: 'POST',
      dispatcher,
      ...(await githubHook(text, text, secret)),
      query: {},
    });
    await reply.body.dump();
    statuses.push(reply.statusCode);
  }
  assert.deepEqual(statuses, [200, 401, 413]);
});

test('with ack: delivered, a repeat gets its yes only once the original is delivered', async (t) => {
  const application = await startReceiver(t);
  application.answer = () => 503;
  const port = await freePort();
  const source = { ...githubSource(port), ack: 'delivered', deliveredTimeout: '300ms' };
  const sinks = [{ name: 'application', http: { url: application.url, format: 'single' } }];
  const weir = await startWeir(t, { sources: [source], sinks }, { env });
  const hook = await githubHook('d1', '{}');
  const send = async () => (await postHook(`http://127.0.0.1:${port}/github`, hook)).status;

  assert.deepEqual(await Promise.all([send(), send()]), [503, 503]);
  assert.equal(await send(), 503);
  await weir.kill();
  await weir.start();
  assert.equal(await send(), 503);
  application.answer = () => 200;
  await until('the repeat gets its yes', async () => (await send()) === 200);
  assert.deepEqual(application.records, ['{}']);
});

test('it starts without a secret whose file is gone, uses one that appears, and needs at least one', async (t) => {
  const [application, port, directory] = [await startReceiver(t), await freePort(), scratchDirectory(t)];
  const secrets = [{ file: 'current' }, { file: 'next' }];
  const http = { url: application.url, format: 'single', sign: { scheme: 'standard', secrets } };
  const spec = { sources: [githubSource(port, { secrets })], sinks: [{ name: 'application', http }] };
  const send = async (id: string, secret: string) =>
    (await postHook(`http://127.0.0.1:${port}/github`, await githubHook(id, '{}', secret))).status;
  writeFileSync(join(directory, 'current'), SECRET);
  const weir = await startWeir(t, spec, { directory });
  assert.deepEqual([await send('a', SECRET), await send('b', OTHER_SECRET)], [200, 401]);
  await application.received(1);
  verifyStandard(SECRET, application.requests[0]);
  assert.match(weir.stderr, /starts without one of its secrets: .*next: ENOENT/);

  writeFileSync(join(directory, 'next'), OTHER_SECRET);
  await until('the new secret counts', async () => (await send('b', OTHER_SECRET)) === 200);
  await application.received(2);
  for (const secret of [SECRET, OTHER_SECRET]) verifyStandard(secret, application.requests[1]);

  await weir.kill();
  for (const { file } of secrets) rmSync(join(directory, file));
  await assert.rejects(weir.start(), /cannot read the secret file .*current: ENOENT/);
});

test('a forgery that only declares a large body keeps no real event out', async (t) => {
  const port = await freePort();
  await startWeir(t, { sources: [githubSource(port)] }, { env, args: ['--memory-limit', '256Mi'] });
  const hook = await githubHook('d1', `"${'x'.repeat(300_000)}"`);
  const socket = connect(port, '127.0.0.1');
  defer(t, () => socket.destroy());
  // The answer to the probe shows that the head behind it has been read.
  socket.write(
    'GET /github HTTP/1.1\r\nHost: a\r\n\r\n' +
      'POST /github HTTP/1.1\r\nHost: a\r\nX-Hub-Signature-256: sha256=00\r\nContent-Length: 26000000\r\n\r\nx',
  );
  await once(socket, 'data');
  assert.equal((await postHook(`http://127.0.0.1:${port}/github`, hook)).status, 200);
});

test('the example is safe to expose: it takes no forgery, gives nothing back, and needs its secrets', async (t) => {
  const application = await startReceiver(t);
  const { spec } = parse(
    readFileSync(join(import.meta.dirname, '../../../../examples/webhook-buffer.yaml'), 'utf8'),
  );
  assert.equal(spec.sources.length, 1);
  const port = (spec.sources[0].webhook.port = await freePort());
  spec.sinks[0].http.url = application.url;
  await assert.rejects(startWeir(t, spec, { env: { APP_SECRET: SECRET } }), /GITHUB_SECRET is not set/);
  await startWeir(t, spec, { env: { GITHUB_SECRET: SECRET, APP_SECRET: OTHER_SECRET } });
  const base = `http://127.0.0.1:${port}`;

  assert.equal((await postHook(`${base}/github`, await githubHook('d0', '{}', 'guess'))).status, 401);
  assert.equal((await postHook(`${base}/v1/ingest/github`, { body: '{}', headers: {} })).status, 404);
  assert.equal((await postHook(`${base}/github`, await githubHook('d1', '[1, 2]'))).status, 200);
  assert.equal((await fetch(`${base}/v1/tail/github?from=start`)).status, 404);
  assert.deepEqual(await application.received(1), ['[1, 2]']);
  verifyStandard(OTHER_SECRET, application.requests[0]);
  assert.partialDeepStrictEqual(application.requests[0].headers, {
    'x-github-event': 'push',
    'x-github-delivery': 'd1',
  });
});

test('weir check names what is wrong with an endpoint', async (t) => {
  const secrets = [{ env: 'SECRET' }];
  const endpoints = [
    { name: 'a', provider: 'twilio', secrets },
    { name: 'b', provider: 'hmac', secrets, hmac: { header: 'X-Sig', signed: '{timestamp}' } },
    { name: 'c', provider: 'gitlab', secrets, keepHeaders: ['X-Gitlab-Token'] },
    { name: 'd', provider: 'github', secrets, token: {} },
    { name: 'd', provider: 'github', secrets },
  ];
  const file = join(scratchDirectory(t), 'pipeline.yaml');
  const spec = { sources: [{ name: 'hooks', webhook: { endpoints } }] };
  writeFileSync(
    file,
    JSON.stringify({
      apiVersion: 'weir.dev/v1alpha1',
      kind: 'StreamPipeline',
      metadata: { name: 'a' },
      spec,
    }),
  );
  const { code, stdout, stderr } = await runCommand(t, ['check', file]);
  assert.equal(code, 1);
  for (const words of [
    'twilio needs url',
    'must hold {body}',
    'never stored',
    'only for provider: token',
    'already served at /d',
  ]) {
    assert.ok((stdout + stderr).includes(words), `${words} in ${stdout}${stderr}`);
  }
});
