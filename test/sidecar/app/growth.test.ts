// Steps can make far more of a request than was admitted. The log keeps within its size all the same.
import assert from 'node:assert/strict';
import { Agent, request } from 'node:http';
import { connect } from 'node:net';
import { test } from 'node:test';

import { until } from '../../support/wait.ts';
import { defer, freePort, type Scope } from '../../support/weir.ts';
import { startPipeline, stoppedReceiver } from './pipeline.ts';

const SIZE_BYTES = 4 * 1024 * 1024;
const log = { size: '4Mi', termLength: '256Ki' };
const grow = { topics: ['grows'], map: `{"n": value.n, "pad": "${'x'.repeat(2000)}"}` };
const lines = (count: number, from = 0) =>
  Array.from({ length: count }, (_, n) => `{"n":${from + n}}\n`).join('');

async function startWithTcp(scope: Scope, spec: object) {
  const [httpPort, tcpPort] = [await freePort(), await freePort()];
  const sources = [
    { name: 'web', http: { port: httpPort } },
    { name: 'lines', topic: 'grows', tcp: { port: tcpPort, contentType: 'application/json' } },
  ];
  const { weir, diskBytes } = await startPipeline(scope, { log, sources, ...spec });
  let mostBytes = 0;
  const watch = setInterval(() => (mostBytes = Math.max(mostBytes, diskBytes())), 5);
  defer(scope, () => clearInterval(watch));
  return {
    weir,
    send: (text: string) => connect(tcpPort, '127.0.0.1').end(text),
    /** Waits until the source has stopped, and checks that it has stopped nobody else. */
    expectBraked: async () => {
      const backlogs: number[] = [];
      await until('the backlog stops growing', async () => {
        backlogs.unshift((await weir.status()).log.backlogBytes);
        return backlogs[0] > SIZE_BYTES / 2 && backlogs[0] === backlogs[4];
      });
      assert.ok(backlogs[0] < 0.8 * SIZE_BYTES, `${backlogs[0]} bytes are backlog`);
      const response = await fetch(`http://127.0.0.1:${httpPort}/v1/ingest/other`, {
        method: 'POST',
        body: '1',
      });
      assert.equal(response.status, 200);
    },
    expectWithinSize: () => assert.ok(mostBytes < 1.1 * SIZE_BYTES, `${mostBytes} bytes were on the disk`),
  };
}

for (const steps of [[grow], [{ topics: ['grows'], dedupe: 'string(value.n)' }, grow]]) {
  test(`TCP batches that steps multiply wait for room, and arrive in order (${steps.length > 1 ? 'with' : 'no'} dedupe)`, async (t) => {
    const receiver = await stoppedReceiver(t);
    const sinks = [{ name: 'out', topics: ['grows'], http: { url: receiver.url, concurrency: 1 } }];
    const { weir, send, expectBraked, expectWithinSize } = await startWithTcp(t, { steps, sinks });
    const [connections, each] = [12, 500];
    for (let index = 0; index < connections; index++) send(lines(each, index * each));
    await expectBraked();
    await receiver.start();
    const numbers = (await receiver.received(connections * each)).map((record) => JSON.parse(record).n);
    assert.deepEqual(
      numbers.toSorted((left, right) => Math.floor(left / each) - Math.floor(right / each)),
      Array.from({ length: connections * each }, (_, n) => n),
    );
    expectWithinSize();
    assert.equal((await weir.status()).deadLetters.records, 0);
  });
}

test('one TCP batch whose dead letters are larger than the log passes through it', async (t) => {
  const receiver = await stoppedReceiver(t);
  const { send, expectBraked, expectWithinSize } = await startWithTcp(t, {
    steps: [{ topics: ['grows'], deadLetter: 'true' }],
    sinks: [{ name: 'rejects', topics: ['_dead'], http: { url: receiver.url } }],
  });
  send('1\n'.repeat(30_000));
  await expectBraked();
  await receiver.start();
  assert.equal((await receiver.received(30_000)).length, 30_000);
  expectWithinSize();
});

test('requests that grow on an intake thread are stored whole while they fit, and else refused', async (t) => {
  const receiver = await stoppedReceiver(t);
  const sinks = [{ name: 'out', topics: ['grows'], http: { url: receiver.url } }];
  // Moves connections whatever the load. The main thread keeps one.
  const options = { args: ['--threads', '2'], env: { WEIR_SPREAD_ABOVE: '0' } };
  const { weir, url } = await startPipeline(t, { log, steps: [grow], sinks }, {}, options);
  const agents = Array.from({ length: 3 }, () => new Agent({ keepAlive: true, maxSockets: 1 }));
  defer(t, () => agents.forEach((agent) => agent.destroy()));
  const post = (agent: Agent, topic: string, body: string) =>
    new Promise<number | undefined>((resolve, reject) => {
      const headers = { 'content-type': 'application/x-ndjson' };
      request(`${url}/v1/ingest/${topic}`, { method: 'POST', agent, headers }, (response) =>
        response.resume().on('end', () => resolve(response.statusCode)),
      )
        .on('error', reject)
        .end(body);
    });
  const spread = () =>
    until('another thread serves', async () => {
      await Promise.all(agents.map((agent) => post(agent, 'other', '1')));
      return (await weir.metric('weir_ingress_moved_connections')) === agents.length - 1;
    });

  // The first two take half of the log. The others would fit too, but would close the gate.
  for (const [index, count] of [500, 500, 750, 750, 750].entries()) {
    await spread();
    const status = await post(agents[index % agents.length], 'grows', lines(count));
    assert.ok(count === 500 ? status === 200 : status === 429 || status === 503, `${index} got ${status}`);
  }
  await receiver.start();
  await until('nothing is owed', async () => (await weir.status()).log.backlogBytes === 0);
  assert.equal(receiver.records.length, 1000);
  assert.doesNotMatch(weir.stderr, /gate is held/);
});
