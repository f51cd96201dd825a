// Against Java Aeron, with a real media driver.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { test } from 'node:test';
import { install as installAeron } from '../servers/aeron.ts';
import { randomMessages } from '../support/aeron-network.ts';
import { numbered } from '../support/connectors.ts';
import { seeded } from '../support/random.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/wait.ts';
import { defer, freePort, type Scope, scratchDirectory, startWeir, type Weir } from '../support/weir.ts';

const CLASSPATH = await installAeron();
const STREAM_ID = 77;
const PATIENCE_MS = 120_000;

const LOSSY = {
  'aeron.ReceiveChannelEndpoint.supplier': 'io.aeron.driver.ext.DebugReceiveChannelEndpointSupplier',
  'aeron.SendChannelEndpoint.supplier': 'io.aeron.driver.ext.DebugSendChannelEndpointSupplier',
  'aeron.debug.receive.data.loss.rate': 0.05,
  'aeron.debug.receive.data.loss.seed': 1,
  'aeron.debug.send.data.loss.rate': 0.05,
  'aeron.debug.send.data.loss.seed': 2,
};

async function startJava(scope: Scope, role: 'publish' | 'subscribe', port: number, properties: object = {}) {
  const all = {
    'aeron.dir': join(scratchDirectory(scope, '/dev/shm'), 'driver'),
    'aeron.threading.mode': 'SHARED',
    'aeron.shared.idle.strategy': 'org.agrona.concurrent.SleepingMillisIdleStrategy',
    'aeron.perform.storage.checks': false,
    ...properties,
  };
  const child = spawn(
    'java',
    [
      ...['java.base/jdk.internal.misc', 'java.base/java.util.zip'].map(
        (name) => `--add-opens=${name}=ALL-UNNAMED`,
      ),
      ...Object.entries(all).map(([name, value]) => `-D${name}=${value}`),
      '-XX:TieredStopAtLevel=1',
      '-XX:+UseSerialGC',
      `--class-path=${CLASSPATH}`,
      join(import.meta.dirname, '../support/AeronPeer.java'),
      role,
      `aeron:udp?endpoint=127.0.0.1:${port}${role === 'publish' ? '|interface=127.0.0.1' : ''}`,
      `${STREAM_ID}`,
    ],
    { stdio: ['pipe', 'pipe', 'inherit'] },
  );
  const exited = once(child, 'close');
  const kill = () => {
    child.stdin.destroy();
    child.kill('SIGKILL');
    return exited;
  };
  defer(scope, kill);
  const messages: Buffer[] = [];
  const news: string[] = [];
  createInterface(child.stdout).on('line', (line) => {
    if (line.startsWith('#')) news.push(line);
    else messages.push(Buffer.from(line, 'base64'));
  });
  const hears = (line: string) => until(`Java says ${line}`, () => news.includes(line), PATIENCE_MS);
  await Promise.race([
    hears('#ready'),
    exited.then(() => assert.ok(news.length > 0, 'Java ended at its start')),
  ]);
  return {
    messages,
    hears,
    kill,
    /** Resolves once its publication has taken them all. */
    publish(batch: (Buffer | string)[]) {
      const mark = `#${news.length}`;
      child.stdin.write(
        `${batch.map((each) => `${Buffer.from(each).toString('base64')}\n`).join('')}${mark}\n`,
      );
      return hears(mark);
    },
    endStream: () => child.stdin.end(),
    received: (count: number) =>
      until(`Java has ${count} messages`, () => messages.length >= count, PATIENCE_MS),
  };
}

const source = (port: number) => ({ name: 'in', aeron: { port, streamId: STREAM_ID } });
const sink = (port: number, more = {}) => ({
  name: 'out',
  aeron: { address: `127.0.0.1:${port}`, streamId: STREAM_ID, ...more },
});

async function ingest(port: number, lines: string[]) {
  const response = await fetch(`http://127.0.0.1:${port}/v1/ingest/ticks`, {
    method: 'POST',
    headers: { 'content-type': 'application/x-ndjson' },
    body: lines.join('\n'),
  });
  assert.equal(response.status, 200, await response.text());
}

function caughtUp(weir: Weir) {
  return until('the sinks have no lag', async () =>
    (await weir.status()).sinks.every((each) => each.lagRecords === 0),
  );
}

for (const native of ['on', 'off']) {
  test(`Java to Weir to Java, with 5% lost on each way and the Linux calls ${native}`, async (t) => {
    const [inPort, outPort] = [await freePort(), await freePort()];
    const receiver = await startReceiver(t);
    const [weir, publisher, subscriber] = await Promise.all([
      startWeir(
        t,
        {
          sources: [source(inPort)],
          sinks: [
            sink(outPort, { termLength: '128Ki' }),
            { name: 'copy', http: { url: receiver.url, format: 'single', concurrency: 1 } },
          ],
        },
        { env: { WEIR_NATIVE: native } },
      ),
      startJava(t, 'publish', inPort, { ...LOSSY, 'aeron.term.buffer.length': '128k' }),
      startJava(t, 'subscribe', outPort, LOSSY),
    ]);
    const messages = randomMessages(seeded(8), 600, 1408, 16 * 1024);
    assert.ok(Buffer.concat(messages).length > 15 * 128 * 1024, 'the terms rotate many times');
    await publisher.publish(messages);

    await receiver.received(messages.length, PATIENCE_MS);
    assert.deepEqual(
      receiver.requests.map(({ body }) => body),
      messages,
    );
    await subscriber.received(messages.length);
    await caughtUp(weir);
    assert.deepEqual(subscriber.messages, messages);
    for (const name of ['source_gaps', 'source_naks', 'sink_naks', 'sink_retransmits']) {
      assert.ok((await weir.metric(`weir_aeron_${name}_total`)) > 0, name);
    }
    assert.equal(await weir.metric('weir_aeron_source_bad_datagrams_total'), 0);
    assert.equal(await weir.metric('weir_aeron_sink_bad_datagrams_total'), 0);

    publisher.endStream();
    await until('the session has ended', async () => (await weir.metric('weir_aeron_source_sessions')) === 0);
    assert.equal(await weir.stop(), 0);
    await subscriber.hears('#ended');
  });
}

test("Java's default terms and longest messages pass through a sidecar of 256 MiB", async (t) => {
  const [inPort, outPort] = [await freePort(), await freePort()];
  const [weir, publisher, subscriber] = await Promise.all([
    startWeir(
      t,
      { sources: [source(inPort)], sinks: [sink(outPort)] },
      { args: ['--memory-limit', '256Mi'] },
    ),
    startJava(t, 'publish', inPort),
    startJava(t, 'subscribe', outPort),
  ]);
  const messages = Array.from({ length: 30 }, (_, index) => Buffer.alloc(2 * 1024 * 1024, `${index} `));
  for (const message of messages) await publisher.publish([message]);
  await subscriber.received(messages.length);
  assert.deepEqual(subscriber.messages, messages);
  assert.ok(weir.peakResidentBytes() < 256 * 1024 * 1024, `${weir.peakResidentBytes()} bytes at the peak`);
});

test('records wait for a Java subscriber that joins late, and either side may restart', async (t) => {
  const [httpPort, outPort] = [await freePort(), await freePort()];
  const weir = await startWeir(t, {
    sources: [{ name: 'web', http: { port: httpPort } }],
    sinks: [sink(outPort)],
  });
  const [early, single, whileAway, afterRestart] = [
    numbered(1000),
    numbered(1, 1000),
    numbered(500, 2000),
    numbered(5, 3000),
  ];
  await ingest(httpPort, early);
  await until('the sink is down', async () => (await weir.status()).sinks[0].state === 'down');
  const [{ lagRecords, lastError }] = (await weir.status()).sinks;
  assert.equal(lagRecords, early.length);
  assert.match(lastError?.message ?? '', /no subscriber to stream 77/);

  const first = await startJava(t, 'subscribe', outPort);
  await caughtUp(weir);
  // Far less than the quarter of a window that makes Java report a position.
  await ingest(httpPort, single);
  await caughtUp(weir);
  await first.received(early.length + 1);
  assert.deepEqual(first.messages.map(String), [...early, ...single]);

  await first.kill();
  await ingest(httpPort, whileAway);
  const second = await startJava(t, 'subscribe', outPort);
  await second.received(whileAway.length);
  await caughtUp(weir);
  assert.deepEqual(second.messages.map(String), whileAway);

  await weir.kill();
  await weir.start();
  await ingest(httpPort, afterRestart);
  await until('the rest has arrived', () => String(second.messages.at(-1)) === afterRestart.at(-1));
  assert.deepEqual(second.messages.slice(-afterRestart.length).map(String), afterRestart);
});

test('the source loses nothing of a Java publisher when it restarts, and takes one that restarts', async (t) => {
  const port = await freePort();
  const receiver = await startReceiver(t);
  const sinks = [{ name: 'copy', http: { url: receiver.url, concurrency: 1 } }];
  const [weir, first] = await Promise.all([
    startWeir(t, { sources: [source(port)], sinks }),
    startJava(t, 'publish', port),
  ]);
  const lines = numbered(60_000, 0, 100);
  const published = first.publish(lines);
  await receiver.received(1000);
  assert.equal(await weir.stop(), 0);
  await weir.start();
  await published;
  await receiver.received(lines.length, PATIENCE_MS);
  assert.deepEqual(receiver.records, lines);

  // Sent into the window of a receiver that is no longer there.
  await weir.kill();
  const unheard = numbered(100, 100_000);
  const offered = first.publish(unheard);
  await weir.start();
  await offered;
  await until('the unheard have arrived', () => receiver.records.at(-1) === unheard.at(-1), PATIENCE_MS);
  assert.deepEqual(receiver.records.slice(-unheard.length), unheard);

  await first.kill();
  const second = await startJava(t, 'publish', port);
  await second.publish(['{"again":true}']);
  await until('the new publisher is heard', () => receiver.records.at(-1) === '{"again":true}');
});
