import assert from 'node:assert/strict';
import { closeSync, openSync, readdirSync, readFileSync, rmSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Load } from '../support/load.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/wait.ts';
import { defer, freePort, type Scope, scratchDirectory, startWeir } from '../support/weir.ts';
import { afterPowerCut, mount, run, volume } from './ext4.ts';

async function pipeline(scope: Scope, source = {}) {
  const receiver = await startReceiver(scope);
  const port = await freePort();
  const spec = {
    sources: [{ name: 'web', http: { port }, ...source }],
    sinks: [{ name: 'out', topics: ['load'], http: { url: receiver.url } }],
    log: { termLength: '1Mi' },
  };
  return { receiver, port, spec, url: `http://127.0.0.1:${port}` };
}

function fill(path: string) {
  const fd = openSync(path, 'a');
  try {
    for (;;) writeSync(fd, Buffer.alloc(65536));
  } catch (error) {
    assert.equal((error as NodeJS.ErrnoException).code, 'ENOSPC');
  } finally {
    closeSync(fd);
  }
}

test('power cuts under load lose nothing that was acknowledged, stream state included', async (t) => {
  const { receiver, port, spec, url } = await pipeline(t);
  receiver.answer = () => 503;
  let disk = volume(t, '128M');
  let weir = await startWeir(t, spec, disk);
  const load = new Load(t, [port]);
  const stream = `${url}/v1/stream/orders`;
  const append = async (sequence: number) => {
    const producer = { 'producer-id': 'p', 'producer-epoch': '0', 'producer-seq': `${sequence}` };
    const headers = { 'content-type': 'text/plain', ...producer };
    return (await fetch(stream, { method: 'POST', headers, body: `${sequence}` })).status;
  };
  await fetch(stream, { method: 'PUT', headers: { 'content-type': 'text/plain' } });
  for (let cut = 0; cut < 3; cut++) {
    await load.progress(300);
    assert.equal(await append(cut), 200);
    await weir.kill();
    disk = afterPowerCut(t, disk.image);
    weir = await startWeir(t, spec, disk);
    assert.equal(await append(cut), 204, 'the retry is seen as a duplicate');
    // Only from the second run on, so that both a backlog and a moving cursor meet a cut.
    receiver.answer = () => 200;
  }
  await load.stop();
  await load.expectDelivered(weir, receiver);
  assert.equal(await (await fetch(stream)).text(), '012');
  assert.equal((await weir.status()).log.damagedBytes, 0);
});

test('a flipped bit costs its request alone, which is set aside, counted and logged', async (t) => {
  const { receiver, port, spec } = await pipeline(t);
  receiver.answer = () => 503;
  const disk = volume(t, '64M');
  const first = await startWeir(t, spec, disk);
  const load = new Load(t, [port]);
  await load.progress(300);
  await load.stop();
  await first.kill();

  // On the device itself, below the file system.
  const image = readFileSync(disk.image);
  const victim = load.requests.slice(100).find(({ acknowledged }) => acknowledged);
  const offset = image.indexOf(victim?.records[0].slice(0, 20) ?? '');
  assert.ok(offset > 0);
  image[offset + 3] ^= 0x10;
  const flipped = join(scratchDirectory(t), 'flipped.img');
  writeFileSync(flipped, image);

  receiver.answer = () => 200;
  const weir = await startWeir(t, spec, afterPowerCut(t, flipped));
  await load.expectDelivered(weir, receiver, 1);
  assert.ok((await weir.metric('weir_log_damaged_bytes_total')) > 0);
  assert.match(weir.stderr, /part of the log is damaged/);
  await until('a copy is kept', () => readdirSync(join(weir.dataDirectory, 'damaged')).length === 1);
});

test('a volume smaller than log.size gives refusals when it is full, and opens again by itself', async (t) => {
  const { receiver, port, spec } = await pipeline(t);
  receiver.answer = () => 503;
  const weir = await startWeir(t, spec, volume(t, '16M'));
  const load = new Load(t, [port]);
  await until('writers are refused', () => load.statuses.has(429));

  // Something else takes what is left, and Weir restarts on that.
  fill(join(weir.dataDirectory, 'other'));
  await weir.kill();
  fill(join(weir.dataDirectory, 'other'));
  await weir.start();
  await until('the gate is held', async () => (await weir.status()).gate === 'held');
  assert.equal((await fetch(`${weir.adminUrl}/healthz`)).status, 200);

  // The first record is rejected, and nothing can be evicted until its dead letter is on the full disk.
  const rejected = load.requests[0].records[0];
  receiver.answer = ({ records }) => (records.includes(rejected) ? 400 : 200);
  await until('the dead letter is held', async () => (await weir.status()).deadLetters.records === 1);
  receiver.records.push(rejected);
  // More than the volume holds, so that space is freed again and again.
  await load.progress(4000);
  await load.stop();
  await load.expectDelivered(weir, receiver);
});

test('a request that grows past a small volume is refused, and leaves the gate open', async (t) => {
  const { receiver, port, spec, url } = await pipeline(t);
  const steps = [{ topics: ['bad'], deadLetter: 'true' }];
  const weir = await startWeir(t, { ...spec, steps }, volume(t, '16M'));
  const post = (topic: string, lines: number) =>
    fetch(`${url}/v1/ingest/${topic}`, {
      method: 'POST',
      headers: { 'content-type': 'text/plain' },
      body: 'x\n'.repeat(lines),
    });
  assert.equal((await post('load', 3_500_000)).status, 503);
  // These dead letters would fit once, but not while they are copied out of the log.
  assert.equal((await post('bad', 45_000)).status, 503);
  const load = new Load(t, [port]);
  await load.progress(200);
  await load.stop();
  await load.expectDelivered(weir, receiver);
  assert.equal((await weir.status()).deadLetters.records, 0);
});

test('a disk that others have filled gives refusals that name it, until there is space', async (t) => {
  const { receiver, port, spec, url } = await pipeline(t);
  const weir = await startWeir(t, spec, volume(t, '16M'));
  const other = join(weir.dataDirectory, 'other');
  await until('the disk is seen as full', async () => {
    fill(other);
    return /disk is full/.test((await weir.status()).log.error ?? '');
  });
  const response = await fetch(`${url}/v1/ingest/load`, { method: 'POST', body: 'x' });
  assert.deepEqual([response.status, response.headers.get('retry-after')], [503, '1']);
  assert.match(await response.text(), /disk is full/);
  rmSync(other);
  const load = new Load(t, [port]);
  await load.progress(50);
  await load.stop();
  await load.expectDelivered(weir, receiver);
});

test('a tmpfs that is too small gives a warning and a fallback that keeps the promise', async (t) => {
  const { receiver, port, spec } = await pipeline(t, { ack: 'buffered' });
  const small = scratchDirectory(t);
  mount(t, small, '-t', 'tmpfs', '-o', 'size=1M', 'tmpfs');
  const weir = await startWeir(t, spec, { env: { WEIR_TERMS_DIR: small } });
  assert.match(weir.stderr, /cannot keep \d+ bytes of terms.*ENOSPC/);
  const load = new Load(t, [port]);
  await load.progress(1000);
  await weir.kill();
  await load.stop();
  await weir.start();
  await load.expectDelivered(weir, receiver);
});

test('a sync that fails acknowledges nothing, and ends the process', async (t) => {
  const { receiver, port, spec } = await pipeline(t);
  // The device's own storage runs out, so writes to it fail below the file system.
  const backing = scratchDirectory(t);
  mount(t, backing, '-t', 'tmpfs', '-o', 'size=12M', 'tmpfs');
  const image = join(backing, 'disk.img');
  run('mkfs.ext4', '-q', '-b', '4096', '-J', 'size=4', image, '256M');
  const directory = scratchDirectory(t);
  mount(t, join(directory, 'data'), '-o', 'loop', image);
  receiver.answer = () => 503;
  const first = await startWeir(t, spec, { directory });
  const load = new Load(t, [port]);
  await until('it gives up', async () => first.process.exitCode === 1 || (await first.status()).log.error);
  await load.stop();
  await first.kill();
  assert.match(first.stderr, /cannot (sync|write) the log/);

  receiver.answer = () => 200;
  await load.expectDelivered(await startWeir(t, spec, afterPowerCut(t, image)), receiver);
});

test('a disk that hangs fails /healthz, and acknowledges nothing meanwhile', async (t) => {
  const { spec, url } = await pipeline(t);
  // Freezing the file system that holds the image stops the device, and so every sync above it.
  const outer = join(volume(t, '96M').directory, 'data');
  const image = join(outer, 'inner.img');
  run('mkfs.ext4', '-q', image, '32M');
  const directory = scratchDirectory(t);
  mount(t, join(directory, 'data'), '-o', 'loop', image);
  const weir = await startWeir(t, spec, { directory, env: { WEIR_HUNG_AFTER_MS: '500' } });
  const post = () => fetch(`${url}/v1/ingest/other`, { method: 'POST', body: 'x' });
  assert.equal((await post()).status, 200);

  let frozen = true;
  const thaw = () => frozen && (frozen = run('fsfreeze', '--unfreeze', outer) !== '');
  run('fsfreeze', '--freeze', outer);
  defer(t, thaw);
  let answered = false;
  const waiting = post().finally(() => (answered = true));
  // If the main thread itself is stuck in a write, the probe times out, which fails it just as well.
  const probe = () =>
    fetch(`${weir.adminUrl}/healthz`, { signal: AbortSignal.timeout(5000) }).catch(() => undefined);
  await until('/healthz fails', async () => (await probe())?.status !== 200);
  assert.equal(answered, false);
  thaw();
  assert.equal((await waiting).status, 200);
  await until('/healthz passes', async () => (await probe())?.status === 200);
});
