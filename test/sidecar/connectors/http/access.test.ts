import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, type TestContext, test } from 'node:test';
import { type ConnectionOptions, connect as connectTls } from 'node:tls';
import { Reply } from '../../../../sidecar/net/http/reply.ts';
import type { Route } from '../../../../sidecar/net/http/route.ts';
import { createAuthority, writeTlsFiles } from '../../../support/certificates.ts';
import { defer, scratchDirectory } from '../../../support/weir.ts';
import { Client, head, post } from './client.ts';
import { LANES, type LaneName, startRig } from './source-rig.ts';

const routes: Route[] = [
  { path: '/read', methods: ['GET'], plan: () => ({ serve: (exchange) => exchange.reply(new Reply(204)) }) },
];
const write = (headers: Record<string, string> = {}, target = '/v1/ingest/t') => post(target, '1', headers);
const bearer = (token: string) => ({ Authorization: `Bearer ${token}` });

async function startGuarded(t: TestContext, lane: LaneName) {
  const directory = scratchDirectory(t);
  const file = (name: string, value: string) => {
    writeFileSync(join(directory, name), value);
    return join(directory, name);
  };
  const tokens = [
    { name: 'shop', file: file('shop', 'write-secret\n') },
    { name: 'viewer', scopes: ['read'], file: file('viewer', 'read+/é=') },
  ];
  return { file, ...(await startRig(t, lane, { tokens, routes })) };
}

for (const lane of LANES) {
  describe(`access on the ${lane} lane`, () => {
    test('every request of a connection needs a token with the scope', async (t) => {
      const { connect, intake, logged } = await startGuarded(t, lane);
      const client = await connect();
      const reader = bearer('read+/\xc3\xa9=');
      const cases = [
        [200, write(bearer('write-secret'))],
        [401, write()],
        [401, write(bearer('write-secreT'))],
        [401, write(bearer('write-secre'))],
        [401, write({ Authorization: 'Basic write-secret' })],
        [401, write({}, '/v1/ingest/t?access_token=write-secret')],
        [200, write({ authorization: 'bearer  write-secret' })],
        [401, head('GET /read')],
        [403, head('GET /read', bearer('write-secret'))],
        [403, head('GET /read?access_token=write-secret')],
        [204, head('GET /read?a=b&access_token=read%2B%2F%C3%A9%3D')],
        [204, head('GET /read?access_token=read+/%C3%A9=')],
        [204, head('OPTIONS /read')],
        [401, write({}, '/v1/logs')],
        [204, head('GET /read', reader)],
        [403, write(reader)],
      ] as const;
      for (const [status, request] of cases) {
        const answer = await client.ask(request);
        assert.equal(answer.status, status, String(request));
        assert.equal(answer.headers['www-authenticate']?.startsWith('Bearer') ?? false, status > 400);
        assert.doesNotMatch(answer.body + logged.join(), /secret/);
      }
      assert.deepEqual(
        intake.records.map((record) => record.label.producer),
        ['shop', 'shop'],
      );
    });

    test('a new value applies to a connection that is already open', async (t) => {
      const { connect, secrets, file } = await startGuarded(t, lane);
      const client = await connect();
      assert.equal((await client.ask(write(bearer('write-secret')))).status, 200);
      file('shop', 'rotated');
      secrets.refresh();
      assert.equal((await client.ask(write(bearer('write-secret')))).status, 401);
      assert.equal((await client.ask(write(bearer('rotated')))).status, 200);
    });

    test('a token whose file stays missing or empty is void, until it is back', async (t) => {
      const { connect, file, secrets } = await startGuarded(t, lane);
      const client = await connect();
      const statusAfter = async (refreshes: number) => {
        for (let count = 0; count < refreshes; count++) secrets.refresh();
        return (await client.ask(write(bearer('write-secret')))).status;
      };
      for (const remove of [() => rmSync(file('shop', '')), () => file('shop', '\n')]) {
        remove();
        assert.deepEqual([await statusAfter(1), await statusAfter(2)], [200, 401]);
        file('shop', 'write-secret');
        assert.equal(await statusAfter(1), 200);
      }
    });

    test('without Sec-Fetch-Site, Origin tells a foreign page from our own, also behind a proxy', async (t) => {
      const allowedOrigins = ['http://friend.test'];
      const { connect, intake } = await startRig(t, lane, { http: { allowedOrigins } });
      const client = await connect();
      const Origin = 'http://app.test:8080';
      const cases: [number, Record<string, string>][] = [
        [200, {}],
        [403, { Origin }],
        [403, { Origin: 'null' }],
        [403, { Origin, Host: 'app.test:4437' }],
        [403, { Origin: 'http://weir.other.test' }],
        [403, { Origin, 'X-Forwarded-Host': 'weir.test' }],
        [403, { Origin, Authorization: 'Basic YTpi' }],
        [403, { Origin, 'Content-Type': 'text/plain; application/json' }],
        [403, { Origin, 'Content-Type': 'application/x-www-form-urlencoded' }],
        [200, { Origin: 'http://friend.test' }],
        [200, { Origin, Host: 'App.test:8080' }],
        [200, { Origin, Host: 'app.test' }],
        [200, { Origin: 'http://app.test', Host: 'app.test:80' }],
        [200, { Origin: 'http://[::1]:4437', Host: '[::1]:4437' }],
        [200, { Origin, 'X-Forwarded-Host': 'app.test:8080, inner' }],
        [200, { Origin, Forwarded: 'for=192.0.2.1;host="app.test:8080"' }],
        [200, { Origin, 'Sec-Fetch-Site': 'same-origin' }],
        [200, { Origin, 'Content-Type': 'application/json; charset=utf-8' }],
        [200, { Origin, ...bearer('any') }],
      ];
      for (const [status, headers] of cases) {
        const answer = await client.ask(write({ 'Content-Type': 'text/plain', ...headers }));
        assert.equal(answer.status, status, JSON.stringify(headers));
      }
      assert.equal(intake.records.length, cases.filter(([status]) => status === 200).length);
    });

    test('pages may read and write only from an allowed origin', async (t) => {
      const app = 'https://app.example.com';
      for (const [allowedOrigins, origin, granted] of [
        [undefined, app, undefined],
        [[app], app, app],
        [[app], `${app}.example.org`, undefined],
        [['*'], app, '*'],
      ] as const) {
        const client = await (await startRig(t, lane, { routes, http: { allowedOrigins } })).connect();
        const page = { Origin: origin, 'Sec-Fetch-Site': 'cross-site' };
        const preflight = await client.ask(
          head('OPTIONS /v1/ingest/t', { ...page, 'Access-Control-Request-Headers': 'weir-key' }),
        );
        const read = await client.ask(head('GET /read', page));
        const written = await client.ask(write(page));
        // A beacon's preflight does not take a `*`.
        assert.equal(preflight.headers['access-control-allow-origin'], granted && origin);
        for (const { headers } of [read, written])
          assert.equal(headers['access-control-allow-origin'], granted);
        assert.equal(preflight.headers['access-control-allow-headers'], 'weir-key');
        assert.equal(written.status, granted ? 200 : 403);
      }
    });
  });
}

describe('TLS', () => {
  function dial(t: TestContext, port: number, options: ConnectionOptions) {
    const socket = connectTls({ port, host: '127.0.0.1', ...options });
    defer(t, () => socket.destroy());
    return new Client(socket);
  }

  test('serves a new certificate without a restart, and keeps the old while the pair does not match', async (t) => {
    const directory = scratchDirectory(t);
    const [old, next] = [await createAuthority('Old'), await createAuthority('Next')];
    const tls = writeTlsFiles(directory, await old.issue());
    const { port, secrets, logged } = await startRig(t, 'fast', { http: { tls } });
    const open = dial(t, port, { ca: old.ca });
    assert.equal((await open.ask(write())).status, 200);

    const { cert, key } = await next.issue();
    writeTlsFiles(directory, { cert });
    secrets.refresh();
    assert.equal((await dial(t, port, { ca: old.ca }).ask(write())).status, 200);
    assert.match(logged.join(), /keeping the last TLS certificate/);
    writeTlsFiles(directory, { key });
    secrets.refresh();
    assert.equal((await dial(t, port, { ca: next.ca }).ask(write())).status, 200);
    assert.equal(await dial(t, port, { ca: old.ca }).send(write()).next(), undefined);
    assert.equal((await open.ask(write())).status, 200);
  });

  test('a key of another algorithm, or an authority with no certificate, locks nobody out', async (t) => {
    const directory = scratchDirectory(t);
    const authority = await createAuthority();
    const identity = await authority.issue();
    const good = { ...identity, clientCa: authority.ca };
    const { port, secrets, logged } = await startRig(t, 'fast', {
      http: { tls: writeTlsFiles(directory, good) },
    });
    const key = String(generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' }));
    const faults: [Record<string, string>, RegExp][] = [
      [{ key }, /the key is not the certificate's/],
      [{ clientCa: btoa(authority.ca) }, /clientCa holds no certificate/],
    ];
    for (const [files, cause] of faults) {
      writeTlsFiles(directory, { ...good, ...files });
      secrets.refresh();
      assert.equal((await dial(t, port, { ca: authority.ca, ...identity }).ask(write())).status, 200);
      assert.match(logged.join(), cause);
    }
  });

  test('with clientCa, lets in only the clients that it has signed', async (t) => {
    const directory = scratchDirectory(t);
    const [ours, theirs] = [await createAuthority('Ours'), await createAuthority('Theirs')];
    const tls = writeTlsFiles(directory, { ...(await ours.issue()), clientCa: ours.ca });
    const { port, intake, secrets } = await startRig(t, 'fast', { http: { tls } });
    const [member, stranger] = [await ours.issue(['member']), await theirs.issue(['stranger'])];
    const statusFor = async (identity: object) =>
      (
        await dial(t, port, { ca: ours.ca, ...identity })
          .send(write())
          .next()
      )?.status;
    assert.deepEqual(
      [await statusFor(member), await statusFor(stranger), await statusFor({})],
      [200, undefined, undefined],
    );
    writeTlsFiles(directory, { clientCa: theirs.ca });
    secrets.refresh();
    assert.deepEqual([await statusFor(member), await statusFor(stranger)], [undefined, 200]);
    assert.equal(intake.records.length, 2);
  });

  test('drops a client that never shakes hands, or speaks plain HTTP', async (t) => {
    const tls = writeTlsFiles(scratchDirectory(t), await (await createAuthority()).issue());
    const { connect, intake } = await startRig(t, 'fast', { http: { tls, readTimeout: '200ms' } });
    const [silent, plain] = [await connect(), await connect()];
    await Promise.all([silent.closed(), plain.send(write()).closed()]);
    assert.deepEqual(intake.records, []);
  });

  test('a key that does not fit fails the start, and is not shown', async (t) => {
    const { cert } = await (await createAuthority()).issue();
    const tls = writeTlsFiles(scratchDirectory(t), { cert, key: 'top-secret' });
    await assert.rejects(
      startRig(t, 'fast', { http: { tls } }),
      /^(?!.*top-secret).*cannot use the TLS certificate and key/s,
    );
  });
});
