import assert from 'node:assert/strict';
import { createHmac, generateKeyPairSync, hash, sign } from 'node:crypto';
import { readFileSync, globSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { gzipSync } from 'node:zlib';
import Stripe from 'stripe';
import { Webhook as Svix } from 'svix';
import twilio from 'twilio';
import { startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import {
  githubHook,
  type Hook,
  OTHER_SECRET,
  postHook,
  SECRET,
  SECRETS_ENV,
  standardHook,
} from '../../../support/webhooks.ts';
import { freePort, scratchDirectory, startWeir } from '../../../support/weir.ts';

const FORM = { 'content-type': 'application/x-www-form-urlencoded' };
const PUBLIC_URL = 'https://example.com/hooks/sms';
const TOKEN = 'a+plain/token=';
const pair = generateKeyPairSync('ed25519');
const PUBLIC_KEY = `whpk_${Buffer.from(pair.publicKey.export({ format: 'jwk' }).x ?? '', 'base64url').toString('base64')}`;

const directory = scratchDirectory({ after });
writeFileSync(join(directory, 'rotating'), 'first\n');
const secrets = [{ env: 'SECRET' }];
const presets = ['github', 'stripe', 'standard', 'slack', 'shopify', 'gitlab'];
const paddle = {
  header: 'Paddle-Signature',
  prefix: 'h1=',
  timestampPrefix: 'ts=',
  signed: '{timestamp}:{body}',
};
const endpoints = [
  ...presets.map((name) => ({ name, provider: name, secrets })),
  { name: 'svix', provider: 'standard', secrets },
  { name: 'ed25519', provider: 'standard', secrets: [{ env: 'PUBLIC_KEY' }] },
  { name: 'twilio', provider: 'twilio', secrets, url: PUBLIC_URL },
  { name: 'meta', provider: 'meta', secrets, verifyToken: { env: 'TOKEN' } },
  { name: 'paddle', provider: 'hmac', secrets, hmac: paddle, idField: 'data.id' },
  {
    name: 'sha512',
    provider: 'hmac',
    secrets,
    hmac: { header: 'X-Sig', algorithm: 'sha512', encoding: 'base64url' },
  },
  { name: 'bearer', provider: 'token', secrets: [{ env: 'TOKEN' }], keepHeaders: ['X-Tenant'] },
  { name: 'query', provider: 'token', secrets: [{ env: 'TOKEN' }], token: { query: 'key' } },
  { name: 'lab', provider: 'gitlab', secrets: [{ env: 'TOKEN' }] },
  { name: 'rotating', topic: 'renamed', provider: 'github', secrets: [{ file: 'rotating' }, ...secrets] },
  { name: 'commands', provider: 'slack', secrets },
];
const receiver = await startReceiver({ after });
const port = await freePort();
const weir = await startWeir(
  { after },
  {
    sources: [{ name: 'hooks', webhook: { port, endpoints } }],
    steps: [{ topics: ['commands'], map: 'parseJson(parseForm(value).payload).user' }],
    sinks: [{ name: 'application', http: { url: receiver.url, format: 'single', concurrency: 1 } }],
  },
  { directory, env: { ...SECRETS_ENV, PUBLIC_KEY, TOKEN } },
);
const base = `http://127.0.0.1:${port}`;
const post = (name: string, hook: Hook) => postHook(`${base}/${name}`, hook);
const seconds = (atMs: number) => Math.floor(atMs / 1000);
const mac = (secret: string, text: string | Buffer) => createHmac('sha256', secret).update(text);

let marks = 0;
/** What the sink gets of the requests that `act` makes. A last event shows that no more will come. */
async function stored(act: () => Promise<unknown>) {
  const start = receiver.requests.length;
  await act();
  const mark = `"mark ${marks++}"`;
  await post('github', await githubHook(mark, mark));
  await until('the last event has come', () => receiver.records.includes(mark));
  return receiver.requests.slice(start, -1);
}

function slackHook(body: string, secret = SECRET, atMs = Date.now()): Hook {
  const signature = `v0=${mac(secret, `v0:${seconds(atMs)}:${body}`).digest('hex')}`;
  return {
    body,
    headers: { 'x-slack-request-timestamp': `${seconds(atMs)}`, 'x-slack-signature': signature },
  };
}

const json = (id: string) => `[ {"id": "${id}",\r\n "n": 12345678901234567890}, "é 7" ]\n`;
type Make = (id: string, secret: string, atMs: number) => Hook | Promise<Hook>;
const CASES: Record<string, { make: Make; timed?: true; noId?: true; reply?: string }> = {
  github: { make: (id, secret) => githubHook(id, json(id), secret) },
  stripe: {
    timed: true,
    make(id, secret, atMs) {
      const payload = `{"data": {"id": "inner", "é": 7}, "id": "${id}"}`;
      const header = Stripe.webhooks.generateTestHeaderString({ payload, secret, timestamp: seconds(atMs) });
      return { body: payload, headers: { 'stripe-signature': header } };
    },
  },
  standard: { timed: true, make: (id, secret, atMs) => standardHook(id, json(id), secret, atMs) },
  gitlab: { timed: true, make: (id, secret, atMs) => standardHook(id, json(id), secret, atMs) },
  svix: {
    timed: true,
    make(id, secret, atMs) {
      const signature = `v1,b2xk v2,bmV3 ${new Svix(secret).sign(id, new Date(atMs), json(id))}`;
      return {
        body: json(id),
        headers: { 'svix-id': id, 'svix-timestamp': `${seconds(atMs)}`, 'svix-signature': signature },
      };
    },
  },
  ed25519: {
    timed: true,
    make(id, secret, atMs) {
      const { privateKey } = secret === SECRET ? pair : generateKeyPairSync('ed25519');
      const signature = sign(null, Buffer.from(`${id}.${seconds(atMs)}.${json(id)}`), privateKey);
      const { body, headers } = standardHook(id, json(id), secret, atMs);
      return { body, headers: { ...headers, 'webhook-signature': `v1a,${signature.toString('base64')}` } };
    },
  },
  slack: {
    timed: true,
    reply: '',
    make: (id, secret, atMs) => slackHook(`{"type":"event_callback","é":7,"event_id":"${id}"}`, secret, atMs),
  },
  shopify: {
    make: (id, secret) => ({
      body: json(id),
      headers: {
        'x-shopify-webhook-id': id,
        'x-shopify-hmac-sha256': mac(secret, json(id)).digest('base64'),
      },
    }),
  },
  twilio: {
    reply: '<Response/>',
    make(id, secret) {
      const fields = { To: '+15550100', Body: 'é 7', Media: ['b', 'a', 'b'] };
      const signature = twilio.getExpectedTwilioSignature(secret, `${PUBLIC_URL}?a=1`, fields);
      return {
        query: '?a=1',
        body: 'To=%2B15550100&Media=b&Body=%C3%A9+7&Media=a&Media=b',
        headers: { ...FORM, 'x-twilio-signature': signature, 'i-twilio-idempotency-token': id },
      };
    },
  },
  meta: { noId: true, make: (id, secret) => githubHook(id, json(id), secret) },
  paddle: {
    timed: true,
    make(id, secret, atMs) {
      const body = `{"é":7,"data":{"id":"${id}"}}`;
      const signature = mac(secret, `${seconds(atMs)}:${body}`).digest('hex');
      return { body, headers: { 'paddle-signature': `ts=${seconds(atMs)};h1=${signature.toUpperCase()}` } };
    },
  },
  sha512: {
    noId: true,
    make: (id, secret) => ({
      body: json(id),
      headers: { 'x-sig': createHmac('sha512', secret).update(json(id)).digest('base64url') },
    }),
  },
};

for (const [name, { make, timed, noId, reply }] of Object.entries(CASES)) {
  test(`${name}: stores what is signed once and whole, and refuses what is not`, async () => {
    const hook = await make('evt_1', SECRET, Date.now());
    const fresh = await make('evt_2', SECRET, Date.now());
    const forgeries = [
      { ...fresh, body: fresh.body.toString().replace(/7(?=\D*$|\D+"evt|,"data|\}, "id)/, '8') },
      await make('evt_2', OTHER_SECRET, Date.now()),
      { body: fresh.body, headers: {} },
      ...(timed ? [await make('evt_2', SECRET, Date.now() - 310_000)] : []),
      ...(timed && name !== 'stripe' ? [await make('evt_2', SECRET, Date.now() + 400_000)] : []),
    ];
    const refusedBefore = (await weir.status()).sources[0].refusals.unauthorized ?? 0;
    const requests = await stored(async () => {
      for (const forgery of forgeries) assert.equal((await post(name, forgery)).status, 401);
      assert.partialDeepStrictEqual(await post(name, hook), { status: 200, text: reply ?? '{"accepted":1}' });
      if (!noId) assert.equal((await post(name, await make('evt_1', SECRET, Date.now() - 2000))).status, 200);
      // A forgery with its id has not used the id up.
      assert.equal((await post(name, fresh)).status, 200);
    });
    assert.deepEqual(
      requests.map(({ body, headers }) => [
        body.toString(),
        headers['weir-topic'],
        headers['weir-webhook-id'],
      ]),
      [
        [hook.body, name, noId ? undefined : 'evt_1'],
        [fresh.body, name, noId ? undefined : 'evt_2'],
      ],
    );
    assert.equal((await weir.status()).sources[0].refusals.unauthorized, refusedBefore + forgeries.length);
  });
}

test('twilio: JSON is covered by its hash in the URL, and the port may be signed or not', async () => {
  const body = '{"a":1}';
  const query = `?bodySHA256=${hash('sha256', body)}`;
  const signed = (url: string, algorithm?: string) => ({
    'x-twilio-signature': twilio.getExpectedTwilioSignature(SECRET, url, {}, algorithm),
  });
  const headers = signed(PUBLIC_URL + query);
  assert.ok(twilio.validateRequestWithBody(SECRET, headers['x-twilio-signature'], PUBLIC_URL + query, body));
  assert.partialDeepStrictEqual(await post('twilio', { body, query, headers }), {
    status: 200,
    type: 'text/xml',
  });
  assert.equal((await post('twilio', { body: '{"a":2}', query, headers })).status, 401);
  assert.equal((await post('twilio', { body, headers: signed(PUBLIC_URL) })).status, 401);
  const withPort = signed(`https://example.com:443/hooks/sms${query}`);
  assert.equal((await post('twilio', { body, query, headers: withPort })).status, 200);
  const settings = { 'x-twilio-webhooks-signature-settings': 'key=k,algorithm=HMAC_SHA256' };
  const sha256 = { ...signed(PUBLIC_URL + query, 'HMAC_SHA256'), ...settings };
  assert.equal((await post('twilio', { body, query, headers: sha256 })).status, 200);
  // An event that comes as a GET is not stored, so it must not get a probe's 200.
  assert.equal((await fetch(`${base}/twilio`, { headers })).status, 405);
});

test('handshakes and probes are answered, and store nothing', async () => {
  const challenge = '{"type":"url_verification","challenge":"<b>3eZ"}';
  const subscribe = (token: string) =>
    fetch(
      `${base}/meta?hub.mode=subscribe&hub.challenge=%3Cb%3E1&hub.verify_token=${encodeURIComponent(token)}`,
    );
  const requests = await stored(async () => {
    const type = 'text/plain; charset=utf-8';
    assert.deepEqual(await post('slack', slackHook(challenge)), { status: 200, text: '<b>3eZ', type });
    assert.equal((await post('slack', slackHook(challenge, OTHER_SECRET))).status, 401);
    assert.equal((await post('slack', { body: 'ssl_check=1&token=x', headers: FORM })).status, 200);
    assert.equal((await post('slack', { body: 'command=%2Fdeploy', headers: FORM })).status, 401);
    const answer = await subscribe(TOKEN);
    assert.deepEqual(
      [await answer.text(), answer.headers.get('content-type'), answer.headers.get('x-content-type-options')],
      ['<b>1', type, 'nosniff'],
    );
    assert.equal((await subscribe('guess')).status, 401);
    for (const method of ['GET', 'HEAD'])
      assert.equal((await fetch(`${base}/github/`, { method })).status, 200);
  });
  assert.deepEqual(requests, []);
});

test('the port serves its endpoints and nothing else', async () => {
  for (const path of [
    '/',
    '/v1/tail/github?from=start',
    '/v1/stream/a',
    '/status',
    '/github/x',
    '/renamed',
  ]) {
    assert.equal((await fetch(base + path)).status, 404, path);
  }
  for (const path of ['v1/ingest/github', 'v1/logs']) {
    assert.equal((await post(path, await githubHook('x', '{}'))).status, 404);
  }
});

test('a token stands in for a signature, and is never stored', async () => {
  const body = '{}';
  const requests = await stored(async () => {
    for (const [token, status] of [
      [TOKEN, 200],
      [`${TOKEN}x`, 401],
      ['', 401],
    ] as const) {
      const bearer = { authorization: `Bearer ${token}`, 'x-tenant': 'a', 'x-other': 'b' };
      assert.equal((await post('bearer', { body, headers: bearer })).status, status);
      assert.equal((await post('query', { body, headers: {}, query: `?key=${token}` })).status, status);
      const lab = { 'x-gitlab-token': token, 'x-gitlab-event': 'Push Hook', 'idempotency-key': 'k1' };
      assert.equal((await post('lab', { body, headers: lab })).status, status);
    }
  });
  assert.equal(requests.length, 3);
  assert.deepEqual([requests[0].headers['x-tenant'], requests[0].headers['x-other']], ['a', undefined]);
  assert.partialDeepStrictEqual(requests[2].headers, {
    'x-gitlab-event': 'Push Hook',
    'weir-webhook-id': 'k1',
  });
  const segments = globSync('**/*.segment', { cwd: weir.dataDirectory });
  const log = Buffer.concat(segments.map((name) => readFileSync(join(weir.dataDirectory, name))));
  assert.ok(log.includes('Push Hook') && !log.includes(TOKEN) && !weir.stderr.includes(TOKEN));
});

test('any one secret may match, and a file changes or goes without a restart', async () => {
  let count = 0;
  const status = async (secret: string) =>
    (await post('rotating', await githubHook(`r${count++}`, '1', secret))).status;
  const requests = await stored(async () => {
    assert.deepEqual([await status('first'), await status(SECRET), await status('second')], [200, 200, 401]);
  });
  assert.equal(requests[0].headers['weir-topic'], 'renamed');
  writeFileSync(join(directory, 'rotating'), 'second\n');
  await until('the new secret counts', async () => (await status('second')) === 200);
  assert.equal(await status('first'), 401);
  rmSync(join(directory, 'rotating'));
  await until('the removed secret is refused', async () => (await status('second')) === 401);
  assert.equal(await status(SECRET), 200);
  assert.match(weir.stderr, /endpoint \\"rotating\\" refused a request: the signature or token matches none/);
  await stored(async () => {});
});

test('a step reads the fields of a form', async () => {
  const hook = slackHook(`payload=${encodeURIComponent('{"user":{"name":"é"}}')}`);
  const requests = await stored(() => post('commands', { ...hook, headers: { ...hook.headers, ...FORM } }));
  assert.deepEqual(
    requests.map(({ body }) => body.toString()),
    ['{"name":"é"}'],
  );
});

test('bytes are verified as they came: binary, compressed, and as large as GitHub sends', async () => {
  const signed = (body: Buffer, headers = {}): Hook => ({
    body,
    headers: { 'x-hub-signature-256': `sha256=${mac(SECRET, body).digest('hex')}`, ...headers },
  });
  const binary = Buffer.from([0xef, 0xbb, 0xbf, 0xff, 0, 0x0a, 0xc3]);
  const large = Buffer.alloc(25 * 2 ** 20, 'x');
  const requests = await stored(async () => {
    assert.equal((await post('github', signed(binary, { 'content-type': 'text/plain' }))).status, 200);
    assert.equal(
      (await post('github', signed(gzipSync(binary), { 'content-encoding': 'gzip' }))).status,
      200,
    );
    assert.equal((await post('github', signed(large, { 'x-github-delivery': 'large' }))).status, 200);
    assert.match(
      (await post('github', signed(large, { 'x-github-delivery': 'large' }))).text,
      /"repeat":true/,
    );
    const refused = await post('github', signed(Buffer.concat([large, binary])));
    assert.equal(refused.status, 413);
    assert.match(refused.text, /webhook\.bodyBytes/);
  });
  assert.deepEqual(
    requests.map(({ body }) => hash('sha1', body)),
    [binary, binary, large].map((body) => hash('sha1', body)),
  );
});
