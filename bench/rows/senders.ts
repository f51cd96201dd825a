// What real senders bring: a request for each webhook, TLS, chunks and gzip.
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { createAuthority, writeTlsFiles } from '../../test/support/certificates.ts';
import { until } from '../../test/support/wait.ts';
import { freePort } from '../../test/support/weir.ts';
import { SINGLE_RECORDS } from '../harness/contenders.ts';
import { weirDelivering } from '../harness/delivered.ts';
import { startNginxProxy, startNginxSink } from '../harness/nginx.ts';
import { SERVER_CORE } from '../harness/process.ts';
import type { Contender, Row } from '../harness/row.ts';
import { ROOT } from '../harness/run.ts';
import { expectAtLeast } from '../harness/verify.ts';
import { type Posts, post } from '../harness/wrk.ts';

function padded(bytes: number): string {
  const event = { id: 1_000_000, action: 'opened', sender: { id: 4711, region: 'eu' }, text: '' };
  event.text = 'order placed '.repeat(bytes).slice(0, bytes - JSON.stringify(event).length);
  return JSON.stringify(event);
}

/** Lines that differ as an application's do, so that they compress about as well. */
function logLines(count: number): string {
  const lines = Array.from({ length: count }, (_, index) => {
    const noise = Math.imul(index + 1, 0x9e3779b1) >>> 0;
    return JSON.stringify({
      at: new Date(1_767_225_600_000 + index * 37).toISOString(),
      level: ['info', 'debug', 'info', 'warn'][index % 4],
      service: 'checkout',
      trace:
        noise.toString(16).padStart(8, '0') + (Math.imul(noise, noise) >>> 0).toString(16).padStart(8, '0'),
      user: { id: noise % 100_000, region: 'eu-west-1' },
      path: `/api/v2/orders/${noise % 9973}/items`,
      durationMs: noise % 977,
      message: 'the order was placed, and its confirmation has been queued for the customer',
    });
  });
  return `${lines.join('\n')}\n`;
}

const ONE_RECORD: Posts = { ...SINGLE_RECORDS, body: padded(300) };
const WEBHOOKS: Posts = {
  ...SINGLE_RECORDS,
  paths: ['/v1/ingest/bench?split=false'],
  body: padded(8192),
  connections: 64,
};
const LINES: Posts = {
  ...SINGLE_RECORDS,
  contentType: 'application/x-ndjson',
  body: logLines(100),
  connections: 64,
  recordsPerRequest: 100,
};

const nginxProxy: Contender = {
  name: 'nginx, with no disk',
  async measure(run) {
    const sink = await startNginxSink(run);
    const { sample, acknowledgedRecords } = await post(run, await startNginxProxy(run, sink), WEBHOOKS);
    expectAtLeast(await sink.requests(), acknowledgedRecords, 'passed on');
    return sample;
  },
};

const identity = await (await createAuthority()).issue();

const overTls = weirDelivering('TLS', ONE_RECORD, {
  secure: true,
  spec: (port, run) => ({
    sources: [{ name: 'web', http: { port, tls: writeTlsFiles(run.directory, identity) } }],
  }),
});

const bareTls: Contender = {
  name: "Node's TLS alone",
  async measure(run) {
    const port = await freePort();
    const command = [process.execPath, join(ROOT, 'bench/load/bare-tls.ts'), `${port}`];
    const server = run.spawn([...command, identity.cert, identity.key], SERVER_CORE);
    await until('it listens', () => server.stdout);
    return (await post(run, { process: server, port, url: `https://127.0.0.1:${port}` }, ONE_RECORD)).sample;
  },
};

export const rows: Row[] = [
  {
    name: 'webhooks',
    title: 'Webhooks of 8 KiB, each sent on in a request of its own',
    unit: 'records/s',
    contenders: [
      weirDelivering('Weir', WEBHOOKS, { sink: { format: 'single', concurrency: 64 } }),
      nginxProxy,
    ],
    target: { ratioMin: 0.5 },
  },
  {
    name: 'delivered-single',
    title: 'One 300-byte record a request, delivered',
    unit: 'records/s',
    contenders: [weirDelivering('Weir', ONE_RECORD)],
  },
  {
    name: 'delivered-ndjson',
    title: '100 log lines a request, delivered',
    unit: 'records/s',
    contenders: [weirDelivering('Weir', LINES)],
  },
  {
    name: 'tls',
    title: 'One 300-byte record a request, over TLS, delivered',
    unit: 'records/s',
    contenders: [overTls, weirDelivering('Plain HTTP', ONE_RECORD)],
    target: { ratioMin: 0.5 },
  },
  {
    name: 'ceiling-tls',
    title: "The share of what Node's TLS can answer",
    unit: 'requests/s',
    contenders: [overTls, bareTls],
  },
  {
    name: 'chunked',
    title: 'One 300-byte record a request, chunked, delivered',
    unit: 'records/s',
    contenders: [
      weirDelivering('Chunked', { ...ONE_RECORD, chunked: true }),
      weirDelivering('With a length', ONE_RECORD),
    ],
    target: { ratioMin: 0.85 },
  },
  {
    name: 'gzip',
    title: '100 log lines a request, gzipped, delivered',
    unit: 'records/s',
    contenders: [
      weirDelivering('Gzipped', {
        ...LINES,
        body: gzipSync(LINES.body),
        headers: ['Content-Encoding: gzip'],
      }),
      weirDelivering('Not compressed', LINES),
    ],
    target: { ratioMin: 0.7 },
  },
];
