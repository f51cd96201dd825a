// What a real sidecar cannot be brought to on demand: a peer on another host, and a failed write.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, Socket } from 'node:net';
import { test } from 'node:test';
import { pino } from 'pino';
import { source } from '../../../../crds/source.ts';
import type { Actuator } from '../../../../sidecar/flow/gate.ts';
import { type Refusal, refusal } from '../../../../sidecar/flow/refusal.ts';
import { EntryWriter } from '../../../../sidecar/record/entry-writer.ts';
import type { SourceContext } from '../../../../sidecar/sdk/source.ts';
import { start } from '../../../../sidecar/connectors/tcp/source.ts';
import { until } from '../../../support/wait.ts';
import { freePort } from '../../../support/weir.ts';

const FRAME = Buffer.of(0, 0, 0, 1, 0x61);

async function startSource(t) {
  const settlers: ((refused?: Refusal) => void)[] = [];
  const state = { permits: 0 } as { permits: number; actuator: Actuator };
  const intake = {
    held: false,
    connect: (handler) => ({
      unsettled: 0,
      open: () => new EntryWriter(),
      push(_, token) {
        this.unsettled++;
        settlers.push((refused) => (this.unsettled--, handler.settle(token, refused)));
      },
      close() {},
    }),
    attach: (actuator) => ((state.actuator = actuator), () => {}),
    acquirePermit: () => ++state.permits,
    releasePermit: () => state.permits--,
  };
  const port = await freePort();
  const limits = { recordBytes: 100, requestBytes: 100 };
  const context = { intake, limits, logger: pino({ level: 'silent' }), bindAddress: '127.0.0.1' };
  const tcp = await start(
    source.parse({ name: 'tcp', tcp: { port, framing: 'length' } }),
    context as unknown as SourceContext,
  );
  t.after(() => tcp.stop(AbortSignal.abort()));
  const dial = () => {
    const socket = connect(port, '127.0.0.1').on('error', () => {});
    const client = { socket, answers: 0, closed: new Promise((resolve) => socket.on('close', resolve)) };
    socket.on('data', (bytes) => (client.answers += bytes.length));
    return client;
  };
  const send = async ({ socket }) => {
    socket.write(FRAME);
    return until('the frame is pushed', () => settlers.shift());
  };
  return { tcp, intake, state, settlers, dial, send };
}

test('loopback only: other hosts are answered and closed, or refused, and loopback goes on', async (t) => {
  const { tcp, state, dial, send } = await startSource(t);
  const local = dial();
  (await send(local))();
  t.mock.method(Socket.prototype as Socket & { _getpeername(): object }, '_getpeername', () => ({
    address: '192.0.2.1',
  }));
  const remote = dial();
  const settle = await send(remote);
  tcp.setLoopbackOnly?.(true);
  settle();
  await Promise.all([remote.closed, dial().closed]);
  (await send(local))();
  await until('only loopback is left', () => local.answers === 2 && state.permits === 1);
  assert.equal(remote.answers, 1);

  tcp.setLoopbackOnly?.(false);
  assert.ok(await send(dial()));
});

test('no answer follows a frame that was not stored', async (t) => {
  const { dial, send } = await startSource(t);
  const client = dial();
  const [first, second, third] = [await send(client), await send(client), await send(client)];
  first();
  second(refusal('failed', 'the disk broke'));
  third();
  await client.closed;
  assert.equal(client.answers, 1);
});

test('a held gate stops the reading, and an open one resumes it', async (t) => {
  const { intake, state, settlers, dial, send } = await startSource(t);
  const client = dial();
  const settle = await send(client);
  intake.held = true;
  state.actuator.pause();
  await new Promise((resolve) => client.socket.write(FRAME, resolve));
  settle();
  await once(client.socket, 'data');
  assert.equal(settlers.length, 0);
  intake.held = false;
  state.actuator.resume();
  await until('the frame is read', () => settlers.length === 1);
});
