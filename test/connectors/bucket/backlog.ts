import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync, statSync } from 'node:fs';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { join } from 'node:path';
import type { TestContext } from 'node:test';
import type { Server } from '../../servers/support/server.ts';
import { until } from '../../support/wait.ts';
import { defer, freePort } from '../../support/weir.ts';
import { startRig } from './rig.ts';

const MEBIBYTE = 2 ** 20;
const RECORD_BYTES = 1024;
const CALLERS = 32;

function diskBytes(directory: string) {
  const sizeOf = (name: string) => statSync(join(directory, name), { throwIfNoEntry: false })?.size ?? 0;
  return readdirSync(directory, { recursive: true, encoding: 'utf8' }).reduce(
    (sum, name) => sum + sizeOf(name),
    0,
  );
}

/** Half of the backlog is delivered by the log's own replica, and the other half by an adopter. */
export async function checkBacklog(test: TestContext, server: Server, logMebibytes: number) {
  const port = await freePort();
  const rig = await startRig(test, server, {
    proxy: { delayMs: 50 },
    log: { size: `${logMebibytes}Mi`, termLength: logMebibytes < 64 ? '1Mi' : '16Mi' },
    bucket: { flushInterval: '250ms' },
    http: { url: `http://127.0.0.1:${port}/` },
    args: ['--memory-limit', '256Mi'],
  });
  const weir = await rig.start(1);
  const total = (10 * logMebibytes * MEBIBYTE) / RECORD_BYTES;
  let diskBytesMax = 0;
  const watch = setInterval(
    () => (diskBytesMax = Math.max(diskBytesMax, diskBytes(weir.dataDirectory))),
    100,
  );
  defer(test, () => clearInterval(watch));
  let next = 0;
  const call = async () => {
    while (next < total) {
      // Now and then a request that the log writes in pieces, which lie in several chunks.
      const count = Math.min(
        total - next,
        next % 61 === 0 ? Math.min(8192, logMebibytes * 128) : logMebibytes < 64 ? 32 : 256,
      );
      const records = Array.from({ length: count }, () =>
        `"${next++}`.padEnd(RECORD_BYTES - 2, ' ').concat('"'),
      );
      await until('a request is acknowledged', async () => (await weir.post(records)).ok, 120_000);
    }
  };
  await Promise.all(Array.from({ length: CALLERS }, call));
  assert.ok((await weir.status()).log.backlogBytes >= 10 * logMebibytes * MEBIBYTE);

  const seen = new Uint8Array(total);
  let arrived = 0;
  let limit = total / 2;
  const take = async (request: IncomingMessage, response: ServerResponse) => {
    const body = Buffer.concat(await request.toArray().catch(() => []));
    if (arrived >= limit) return void response.writeHead(429).end();
    for (let at = 0; at < body.length; at += RECORD_BYTES) {
      const number = Number.parseInt(body.toString('latin1', at + 1, at + 12), 10);
      arrived += 1 - seen[number];
      seen[number] = 1;
    }
    response.end();
  };
  const sink = createServer((request, response) => void take(request, response));
  await once(sink.listen(port, '127.0.0.1'), 'listening');
  defer(test, () => sink.close().closeAllConnections());
  await until('half has arrived', () => arrived >= limit, 600_000);
  const peakBytes = weir.peakResidentBytes();
  assert.equal((await weir.status()).log.damagedBytes, 0);
  clearInterval(watch);
  await weir.loseDisk();
  const adopter = await rig.start(0);
  limit = Infinity;
  await until('all has arrived', () => arrived === total, 600_000);
  const figures = [diskBytesMax, peakBytes, adopter.peakResidentBytes()].map((bytes) =>
    Math.round(bytes / MEBIBYTE),
  );
  test.diagnostic(`disk, owner's memory and adopter's memory at their peaks: ${figures.join(', ')} MiB`);
  assert.ok(diskBytesMax < 1.25 * logMebibytes * MEBIBYTE, `the disk held ${figures[0]} MiB`);
  assert.ok(Math.max(figures[1], figures[2]) < 256, `memory reached ${figures[1]} and ${figures[2]} MiB`);
}
