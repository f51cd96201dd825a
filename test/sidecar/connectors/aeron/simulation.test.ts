import assert from 'node:assert/strict';
import { test } from 'node:test';
import { native } from '../../../../sidecar/linux/libc.ts';
import { Network, randomMessages } from '../../../support/aeron-network.ts';
import { seeded } from '../../../support/random.ts';

const KIB = 1024;

function numbered(count: number, bytes: number) {
  return Array.from({ length: count }, (_, index) => Buffer.from(String(index).padStart(bytes, '0')));
}

function deliver(network: Network, messages: Buffer[]) {
  network.offer(messages);
  network.runUntil('the batch is confirmed', () => network.publisher.confirmedCount === messages.length);
}

test('messages arrive once, whole and in order, through loss, duplication and reordering', () => {
  const totals = { retransmits: 0, gaps: 0 };
  for (let seed = 0; seed < 40; seed++) {
    const random = seeded(seed);
    const termLength = random.pick([64 * KIB, 128 * KIB]);
    const mtu = random.pick([256, 1408, 8192]);
    const network = new Network(random, { termLength, mtu });
    const receiver = network.startReceiver({ receiveBufferBytes: random.pick([4, 64, 4096]) * KIB });
    network.faults = {
      loss: random.pick([0.01, 0.05, 0.25]),
      duplication: 0.1,
      delayMsMax: random.below(12),
    };
    const sent: Buffer[] = [];
    for (let batch = 0; batch < 8; batch++) {
      const messages = randomMessages(random, 1 + random.below(30), mtu, termLength / 8);
      network.offer(messages);
      network.runUntil(`seed ${seed} is confirmed`, () => {
        const confirmed = network.publisher.confirmedCount;
        assert.ok(
          sent.length + confirmed <= network.stored.length,
          `seed ${seed}: confirmed before it was stored`,
        );
        return confirmed === messages.length;
      });
      sent.push(...messages);
    }
    assert.deepEqual(network.stored, sent, `seed ${seed}`);
    assert.equal(receiver.counts.badDatagrams, 0, `seed ${seed}`);
    totals.retransmits += network.counts.retransmits;
    totals.gaps += receiver.counts.gaps;
  }
  assert.ok(totals.retransmits > 0 && totals.gaps > 0);
});

test('a message longer than the image gets through, while read pages go back to the kernel', () => {
  const random = seeded(1);
  const network = new Network(random, { termLength: 16 * KIB * KIB, mtu: 8192, native });
  network.startReceiver({ receiveBufferBytes: 4096 * KIB });
  network.faults = { loss: 0.02, duplication: 0, delayMsMax: 1 };
  for (let batch = 0; batch < 14; batch++) {
    const messages = [Buffer.alloc(2 * KIB * KIB, `${batch}ab`), Buffer.alloc(1900 * KIB, `${batch}c`)];
    deliver(network, messages);
    assert.deepEqual(network.stored.splice(0), messages);
  }
});

test('with no subscriber nothing is confirmed, and one that joins late gets everything', () => {
  const network = new Network(seeded(2));
  const messages = numbered(500, 300);
  network.offer(messages);
  network.run(20_000);
  assert.equal(network.publisher.confirmedCount, 0);
  network.startReceiver();
  network.runUntil('all is confirmed', () => network.publisher.confirmedCount === messages.length);
  assert.deepEqual(network.stored, messages);
});

test('a receiver that crashes at any point costs duplicates at most', () => {
  for (let seed = 0; seed < 30; seed++) {
    const random = seeded(seed);
    const network = new Network(random);
    network.faults = { loss: 0.05, duplication: 0.05, delayMsMax: 5 };
    const messages = numbered(120, random.pick([20, 3000]));
    network.startReceiver();
    network.offer(messages);
    for (let crash = 0; crash < 3; crash++) {
      network.runUntil('it is connected', () => network.publisher.connected);
      network.run(random.below(40));
      network.receiver = undefined;
      network.run(random.pick([0, 50, 6000]));
      network.startReceiver();
      network.run(200);
    }
    network.runUntil('all is confirmed', () => network.publisher.confirmedCount === messages.length);
    assert.deepEqual([...new Set(network.stored.map(String))], messages.map(String), `seed ${seed}`);
  }
});

test('records that have not met their ack level hold back the position and the window', () => {
  const network = new Network(seeded(3));
  const receiver = network.startReceiver();
  let dataBytes = 0;
  network.tap = (bytes) => {
    if (bytes.readUInt16LE(6) === 1 && bytes.readInt32LE(0) > 0) dataBytes += bytes.length;
  };
  network.acknowledging = false;
  const messages = numbered(1000, 224);
  network.offer(messages);
  network.run(30_000);
  assert.deepEqual([network.publisher.confirmedCount, dataBytes], [0, 32 * KIB]);
  assert.deepEqual([network.publisher.connected, receiver.sessions[0].windowBytes], [true, 0]);
  network.acknowledging = true;
  network.runUntil('all is confirmed', () => network.publisher.confirmedCount === messages.length);
  assert.deepEqual(network.stored, messages);
});

test('what has arrived is kept while the gate is held, even after its publisher has gone', () => {
  const network = new Network(seeded(4));
  const receiver = network.startReceiver();
  network.reading = false;
  const messages = numbered(10, 100);
  network.offer(messages);
  network.run(100);
  network.faults = { loss: 1, duplication: 0, delayMsMax: 0 };
  network.run(30_000);
  network.reading = true;
  network.runUntil('the session has timed out', () => receiver.sessions.length === 0, 1000);
  assert.deepEqual(network.stored, messages);
});

test('each side notices the silence of the other', () => {
  const network = new Network(seeded(5));
  const receiver = network.startReceiver();
  deliver(network, numbered(1, 1));
  network.run(20_000);
  assert.equal(network.publisher.lastEnding, undefined);
  network.faults = { loss: 1, duplication: 0, delayMsMax: 0 };
  network.run(4500);
  assert.equal(network.publisher.connected, true);
  network.run(1000);
  assert.deepEqual(
    [network.publisher.lastEnding, receiver.sessions.length],
    ['the subscriber went silent', 1],
  );
  network.run(5000);
  assert.equal(receiver.sessions.length, 0);
});

test('a drain ends a session after what it has read, and lets no new one in until it is over', () => {
  const network = new Network(seeded(7));
  let draining = false;
  const receiver = network.startReceiver({ admits: () => !draining });
  const messages = numbered(2000, 200);
  network.offer(messages);
  network.runUntil('some have arrived', () => network.stored.length > 100);
  draining = true;
  receiver.sessions[0].close();
  network.run(3000);
  assert.ok(network.stored.length < messages.length && receiver.counts.refusedSetups > 0);
  assert.deepEqual([network.publisher.confirmedCount, receiver.sessions.length], [network.stored.length, 0]);
  draining = false;
  network.runUntil('all is confirmed', () => network.publisher.confirmedCount === messages.length);
  assert.deepEqual(network.stored, messages);
});

test('the end of the stream is confirmed only once all before it is acknowledged', () => {
  const network = new Network(seeded(6));
  const receiver = network.startReceiver();
  network.acknowledging = false;
  network.offer(numbered(5, 10));
  network.run(50);
  network.publisher.close();
  network.run(1000);
  assert.equal(network.publisher.connected, true);
  network.acknowledging = true;
  network.runUntil('the publisher is told', () => !network.publisher.connected, 100);
  assert.equal(network.publisher.lastEnding, 'the subscriber left');
  network.runUntil('the session is gone', () => receiver.sessions.length === 0, 1500);
  assert.equal(network.stored.length, 5);
});
