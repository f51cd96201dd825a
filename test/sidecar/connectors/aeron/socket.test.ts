import assert from 'node:assert/strict';
import { test } from 'node:test';
import { openSocket } from '../../../../sidecar/connectors/aeron/socket.ts';
import { type Peer, SLICES_MAX } from '../../../../sidecar/linux/datagram.ts';
import { native } from '../../../../sidecar/linux/libc.ts';
import { seeded } from '../../../support/random.ts';
import { until } from '../../../support/wait.ts';
import { defer, freePort, type Scope } from '../../../support/weir.ts';

const IP = '127.0.0.1';

async function open(scope: Scope, role: 'listen' | 'connect', port: number, withCalls: boolean) {
  const received: Buffer[] = [];
  const peers: Peer[] = [];
  const socket = await openSocket({ ip: IP, port, role }, withCalls && native, {
    onDatagram(bytes, start, end, peer) {
      received.push(Buffer.from(bytes.subarray(start, end)));
      peers.push(peer);
    },
    onGroupEnd() {},
  });
  defer(scope, () => socket.close());
  return { socket, received, peers };
}

for (const [sender, receiver] of [
  [true, true],
  [true, false],
  [false, true],
]) {
  test(`slices keep their boundaries, with the Linux calls ${sender} on the way out and ${receiver} in`, async (t) => {
    const port = await freePort();
    const listener = await open(t, 'listen', port, receiver);
    const caller = await open(t, 'connect', port, sender);
    const random = seeded(1);
    const bytes = random.bytes(SLICES_MAX * 1408);
    for (let round = 0; round < 20; round++) {
      const bounds = new Int32Array(SLICES_MAX + 1);
      const count = round === 0 ? SLICES_MAX : 1 + random.below(SLICES_MAX);
      for (let index = 0, length = 1408; index < count; index++) {
        if (random.chance(round / 20)) length = random.pick([32, 1152, 1408]);
        bounds[index + 1] = bounds[index] + length;
      }
      assert.equal(caller.socket.sendSlices(bytes, bounds, count), count);
      await until('they have arrived', () => listener.received.length >= count);
      assert.deepEqual(
        listener.received.splice(0),
        Array.from({ length: count }, (_, index) => bytes.subarray(bounds[index], bounds[index + 1])),
      );
    }
    listener.socket.send(Buffer.from('reply'), listener.peers[0]);
    await until('the reply has arrived', () => caller.received.length > 0);
    assert.deepEqual([String(caller.received[0]), caller.peers[0]], ['reply', { ip: IP, port }]);
    await assert.rejects(open(t, 'listen', port, receiver), { code: 'EADDRINUSE' });
  });
}
