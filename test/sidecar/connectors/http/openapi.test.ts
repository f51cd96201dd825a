// Keeps docs/reference/openapi.yaml true: it names the routes that exist, and a real sidecar answers as it says.
import assert from 'node:assert/strict';
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { parse } from 'yaml';
import { TOPIC_PATTERN } from '../../../../crds/fields.ts';
import { pageRoutes } from '../../../../sidecar/admin/page/routes.ts';
import { coreRoutes } from '../../../../sidecar/app/admin-routes.ts';
import { deadLetterRoutes } from '../../../../sidecar/delivery/dead-letters/routes.ts';
import { owedRecordRoutes } from '../../../../sidecar/delivery/routes.ts';
import { replicaRoutes } from '../../../../sidecar/app/replica-routes.ts';
import { eventRoutes } from '../../../../sidecar/events/routes.ts';
import { until } from '../../../support/wait.ts';
import { freePort, startWeir } from '../../../support/weir.ts';

const ROOT = join(import.meta.dirname, '../../../..');
const api = parse(readFileSync(join(ROOT, 'docs/reference/openapi.yaml'), 'utf8'));
const ajv = new Ajv2020({ strict: false });

const methodsOf = (path: string) =>
  Object.keys(api.paths[path])
    .filter((key) => key !== 'servers' && key !== 'parameters')
    .map((key) => key.toUpperCase());
const operationsOf = (paths: string[]) =>
  paths.flatMap((path) => methodsOf(path).map((method) => `${method} ${path}`)).sort();
const WEBHOOK_PATH = '/{endpoint}';
const adminPaths = Object.keys(api.paths).filter((path) => api.paths[path].servers && path !== WEBHOOK_PATH);
const sourcePaths = Object.keys(api.paths).filter((path) => !api.paths[path].servers);
const lookUp = (reference: string) =>
  reference
    .split('/')
    .slice(1)
    .reduce((node, key) => node?.[key], api);

test('it names every route, and every reference in it leads somewhere', () => {
  const routes = [
    ...coreRoutes({} as never),
    ...deadLetterRoutes({} as never),
    ...owedRecordRoutes({} as never),
    ...eventRoutes({} as never, {} as never),
    ...replicaRoutes({ replica: {} } as never, [], () => []),
    ...pageRoutes(),
  ];
  const served = routes
    .filter(({ path }) => !/^\/(page|peer)\//.test(path))
    .map(({ method, path }) => `${method} ${path}`);
  assert.deepEqual(operationsOf(adminPaths), served.sort());

  const code = globSync('sidecar/**/*.ts', { cwd: ROOT }).map((file) =>
    readFileSync(join(ROOT, file), 'utf8'),
  );
  const prefixes = new Set(code.join().match(/(?<=')\/v1\/\w+\/?(?=')/g));
  assert.deepEqual(sourcePaths.map((path) => path.replace(/\{.*/, '')).sort(), [...prefixes].sort());

  for (const [, reference] of JSON.stringify(api).matchAll(/"\$ref":"([^"]+)"/g))
    assert.ok(lookUp(reference), reference);
  assert.equal(api.components.parameters.Topic.schema.pattern, TOPIC_PATTERN.source);
});

test('a sidecar answers every operation as it says', async (t) => {
  const [port, webhookPort] = [await freePort(), await freePort()];
  const endpoints = [{ name: 'a', provider: 'token', secrets: [{ env: 'WEIR_ADMIN_TOKEN' }] }];
  const tokens = [
    { name: 'all', scopes: ['read', 'write'], env: 'WEIR_ADMIN_TOKEN' },
    { name: 'reader', scopes: ['read'], env: 'READER' },
  ];
  const spec = {
    sources: [
      { name: 'web', http: { port, longPollTimeout: '50ms' }, tokens },
      { name: 'hooks', webhook: { port: webhookPort, endpoints } },
    ],
    steps: [{ deadLetter: 'true', topics: ['bad'] }],
    sinks: [{ name: 'out', topics: ['none'], stdout: {} }],
    limits: { recordBytes: '1Ki' },
  };
  const weir = await startWeir(t, spec, { env: { WEIR_ADMIN_TOKEN: 'all', READER: 'reader' } });
  const urlOf = (path: string, name: string) =>
    (adminPaths.includes(path)
      ? weir.adminUrl
      : `http://127.0.0.1:${path === WEBHOOK_PATH ? webhookPort : port}`) + path.replace(/\{.*/, name);
  const called = new Set<string>();

  async function call(
    status: number,
    operation: string,
    options: { name?: string; query?: string; body?: string; headers?: Record<string, string> } = {},
  ) {
    const [method, path] = operation.split(' ');
    const headers = { authorization: 'Bearer all', 'content-type': 'application/json', ...options.headers };
    const response = await fetch(`${urlOf(path, options.name ?? 'a')}?${options.query ?? ''}`, {
      method,
      headers,
      body: options.body,
    });
    assert.equal(response.status, status, operation);
    const entry = api.paths[path][method.toLowerCase()].responses[status];
    assert.ok(entry, `${operation} does not list ${status}`);
    const described = entry.$ref ? lookUp(entry.$ref) : entry;
    for (const [name, header] of Object.entries<{ required?: boolean; schema: object }>(
      described.headers ?? {},
    )) {
      const value = response.headers.get(name);
      assert.ok(
        value === null ? !header.required : ajv.validate(header.schema, value),
        `${operation}: ${name}`,
      );
    }
    const type = response.headers.get('content-type')?.split(';')[0] ?? '';
    const content = described.content?.[type] ?? described.content?.['*/*'];
    assert.equal(
      content === undefined,
      described.content === undefined,
      `${operation} does not list ${type}`,
    );
    if (content?.schema) {
      const isValid = ajv.validate({ ...content.schema, components: api.components }, await response.json());
      assert.ok(isValid, `${operation}: ${ajv.errorsText()}`);
    } else await response.body?.cancel();
    called.add(operation);
    return response.headers;
  }

  for (const path of sourcePaths) {
    const allowed = (await fetch(urlOf(path, 'a'), { method: 'OPTIONS' })).headers.get('allow');
    assert.deepEqual(allowed?.split(', ').sort(), [...methodsOf(path), 'OPTIONS'].sort());
  }
  for (const operation of operationsOf([...sourcePaths, ...adminPaths])) {
    const [method, path] = operation.split(' ');
    const isOpen = api.paths[path][method.toLowerCase()].security?.length === 0;
    await call(isOpen ? 200 : 401, operation, { headers: { authorization: 'Bearer unknown' } });
    if (path.startsWith('/v1/') && method !== 'GET' && method !== 'HEAD') {
      await call(403, operation, { headers: { authorization: 'Bearer reader' } });
    }
  }
  called.clear();

  const ingest = 'POST /v1/ingest/{topic}';
  await call(200, ingest, { name: 'bad', body: '[1,2]' });
  await call(400, ingest, { body: '{' });
  await call(413, ingest, { body: '1'.repeat(2000) });
  await call(415, ingest, { body: '1', headers: { 'content-encoding': 'lzma' } });
  await call(200, 'GET /v1/tail/{topic}');
  await call(400, 'GET /v1/tail/{topic}', { query: 'from=then' });

  const stream = '/v1/stream/{name}';
  for (const method of ['GET', 'HEAD', 'DELETE']) await call(404, `${method} ${stream}`);
  await call(201, `PUT ${stream}`);
  await call(200, `PUT ${stream}`);
  await call(409, `PUT ${stream}`, { headers: { 'content-type': 'text/plain' } });
  await call(204, `POST ${stream}`, { body: '1' });
  await call(200, `POST ${stream}`, {
    body: '2',
    headers: { 'producer-id': 'p', 'producer-epoch': '0', 'producer-seq': '0' },
  });
  await call(400, `POST ${stream}`, { body: '[]' });
  await call(200, `HEAD ${stream}`);
  const etag = (await call(200, `GET ${stream}`)).get('etag') ?? '';
  await call(304, `GET ${stream}`, { headers: { 'if-none-match': etag } });
  await call(204, `GET ${stream}`, { query: 'offset=now&live=long-poll' });
  await call(200, `GET ${stream}`, { query: 'offset=-1&live=sse' });
  await call(204, `DELETE ${stream}`);

  for (const signal of ['logs', 'traces', 'metrics']) {
    await call(200, `POST /v1/${signal}`, { body: '{}' });
    await call(400, `POST /v1/${signal}`, { body: '{' });
    await call(415, `POST /v1/${signal}`, { body: '{}', headers: { 'content-type': 'text/plain' } });
  }

  for (const operation of operationsOf([WEBHOOK_PATH])) await call(200, operation);
  await call(401, `POST ${WEBHOOK_PATH}`, { headers: { authorization: 'Bearer unknown' } });
  await call(404, `POST ${WEBHOOK_PATH}`, { name: 'b' });

  await until('the dead letters are held', async () => (await weir.status()).deadLetters.records === 2);
  await call(200, 'GET /dead');
  await call(400, 'POST /dead/discard');
  await call(200, 'POST /dead/replay', { query: 'all=true' });
  await call(200, 'POST /dead/discard', { query: 'topic=bad' });
  await call(200, 'GET /events');
  await call(400, 'GET /events', { query: 'since=then' });
  for (const path of ['/events/record', '/events/value']) {
    await call(200, `GET ${path}`, { query: 'place=0-0' });
    await call(410, `GET ${path}`, { query: 'place=1-0' });
  }
  await call(200, 'POST /replays', { query: 'sink=out&all=true&replay=one' });
  await call(200, 'POST /replays/cancel', { query: 'replay=one' });
  for (const path of ['/replays', '/replicas', '/events.html']) await call(200, `GET ${path}`);
  await call(200, 'GET /replicas/call', { query: 'replica=0&to=/dead' });
  await call(502, 'POST /replicas/call', { query: 'replica=1&to=/retries/now' });
  await call(200, 'GET /retries');
  await call(200, 'POST /retries/now', { query: 'sink=out' });
  await call(400, 'POST /skip', { query: 'sink=out' });
  await call(200, 'POST /skip', { query: 'sink=out&all=true' });
  await call(400, 'POST /drain', { query: 'stage=later' });
  await call(200, 'POST /drain', { query: 'stage=unready' });
  await call(503, 'GET /readyz');
  await call(200, 'DELETE /drain');
  await call(200, 'POST /shed');
  for (const path of ['/', '/healthz', '/readyz', '/metrics', '/status']) await call(200, `GET ${path}`);
  assert.deepEqual([...called].sort(), operationsOf(Object.keys(api.paths)));
});
