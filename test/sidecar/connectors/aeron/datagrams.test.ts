import assert from 'node:assert/strict';
import { test } from 'node:test';
import { IMAGE_BYTES_MAX } from '../../../../sidecar/connectors/aeron/image.ts';
import * as wire from '../../../../sidecar/connectors/aeron/wire.ts';
import { Network, PEER, randomMessages, STREAM_ID } from '../../../support/aeron-network.ts';
import { type Random, seeded } from '../../../support/random.ts';

const TERM_LENGTH = 64 * 1024;
const SHAPE = { sessionId: 1, streamId: STREAM_ID, initialTermId: -5, termLength: TERM_LENGTH, mtu: 1408 };
const EDGES = [
  0,
  1,
  -1,
  31,
  32,
  33,
  -32,
  1408,
  TERM_LENGTH - 32,
  TERM_LENGTH,
  2 ** 30,
  2 ** 31 - 1,
  2 ** 31 - 32,
  -(2 ** 31),
];

function frameOffsets(datagram: Buffer) {
  const offsets: number[] = [];
  for (let at = 0; at < datagram.length; at += (datagram.readInt32LE(at) + 31) & -32) offsets.push(at);
  return offsets;
}

/** A copy of a data datagram with other payloads, and one thing wrong. */
function malformedCopy(random: Random, datagram: Buffer) {
  const copy = Buffer.from(datagram);
  const offsets = frameOffsets(datagram);
  for (const [index, at] of offsets.entries()) copy.fill('!', at + 32, offsets[index + 1] ?? copy.length);
  const frame = random.pick(offsets);
  const add = (field: number, amount: number) =>
    copy.writeInt32LE((copy.readInt32LE(frame + field) + amount) | 0, frame + field);
  const faults = [
    () => copy.subarray(0, random.below(32)),
    () => copy.subarray(0, copy.length - 1 - random.below(31)),
    () => Buffer.concat([copy, Buffer.alloc(1 + random.below(64))]),
    () => copy.writeInt32LE(random.pick([1, 31, -1, -32, -(2 ** 31), 2 ** 31 - 1, TERM_LENGTH + 1]), frame),
    () => copy.writeUInt8(1 + random.below(255), frame + 4),
    () => copy.writeUInt16LE(random.pick([2, 3, 4, 7, 0x101, 0xffff]), frame + 6),
    () => add(8, random.pick([1, 16, 31, TERM_LENGTH, -TERM_LENGTH, 2 ** 31])),
    () => add(20, random.pick([5, 1000, 2 ** 30, -(2 ** 30)])),
    () => (frame > 0 ? add(random.pick([8, 12, 16, 20]), 32) : add(8, 8)),
  ];
  const result = random.pick(faults)();
  return typeof result === 'number' ? copy : result;
}

/** Anything at all: a real datagram with fields set to edge values, or noise. */
function scramble(random: Random, datagram: Buffer) {
  if (random.chance(0.1)) return random.bytes(random.below(100));
  const copy = Buffer.from(datagram);
  for (let count = 1 + random.below(3); count > 0; count--) {
    const at = 4 * random.below(Math.min(10, copy.length / 4));
    if (random.chance(0.2)) copy[6] = random.below(8);
    else
      copy.writeInt32LE(
        random.chance(0.5) ? random.pick(EDGES) : (copy.readInt32LE(at) + random.pick(EDGES)) | 0,
        at,
      );
  }
  return copy;
}

test('malformed datagrams are counted and dropped, and never corrupt an image', () => {
  for (let seed = 0; seed < 15; seed++) {
    const random = seeded(seed);
    const network = new Network(random);
    const receiver = network.startReceiver();
    network.faults = { loss: 0.05, duplication: 0.05, delayMsMax: 3 };
    let injected = 0;
    // Each arrives ahead of the datagram that it imitates, so its place in the image is still free.
    network.tap = (bytes, to) => {
      if (to !== 'receiver' || bytes.readUInt16LE(6) > 1 || bytes.readInt32LE(0) === 0) return;
      const malformed = malformedCopy(random, bytes);
      const padded = Buffer.concat([bytes, malformed, bytes]);
      receiver.onDatagram(padded, bytes.length, bytes.length + malformed.length, PEER, network.nowMs);
      injected++;
    };
    const messages = randomMessages(random, 100, 1408, TERM_LENGTH / 8);
    network.offer(messages);
    network.runUntil(`seed ${seed} is confirmed`, () => network.publisher.confirmedCount === messages.length);
    assert.deepEqual(network.stored, messages, `seed ${seed}`);
    assert.equal(receiver.counts.badDatagrams, injected, `seed ${seed}`);
  }
});

test('scrambled datagrams break neither side, and a clean network then delivers again', () => {
  for (let seed = 0; seed < 20; seed++) {
    const random = seeded(seed);
    const network = new Network(random);
    const receiver = network.startReceiver({ sessionsMax: 4 });
    network.tap = (bytes, to) => {
      if (to === 'receiver') assert.ok(bytes.length <= 1408, `seed ${seed}`);
      if (!random.chance(0.3)) return;
      const scrambled = scramble(random, bytes);
      if (to === 'receiver') receiver.onDatagram(scrambled, 0, scrambled.length, PEER, network.nowMs);
      else network.publisher.onDatagram(scrambled, 0, scrambled.length, network.nowMs);
    };
    network.offer(randomMessages(random, 200, 1408, TERM_LENGTH / 8));
    network.run(1500);
    assert.ok(
      receiver.sessions.length <= 4 && network.stored.every(({ length }) => length <= TERM_LENGTH / 8),
    );

    network.tap = () => {};
    network.publisher.withdraw();
    network.publisher.restart();
    network.run(12_000);
    const last = [Buffer.from('last')];
    network.offer(last);
    network.runUntil(`seed ${seed} recovers`, () => network.publisher.confirmedCount === 1);
    assert.deepEqual(network.stored.slice(-1), last, `seed ${seed}`);
  }
});

test('a SETUP outside the rules is dropped', () => {
  const receiver = new Network(seeded(0)).startReceiver();
  const setups = [
    ...[0, -65_536, 32_768, 65_537, 2 ** 31].map((termLength) =>
      wire.setupFrame({ ...SHAPE, termLength }, 0),
    ),
    ...[0, 32, 1400, -32, 65_504, 65_536].map((mtu) => wire.setupFrame({ ...SHAPE, mtu }, 0)),
    ...[8, -32, -TERM_LENGTH].map((position) => wire.setupFrame(SHAPE, position)),
    wire.setupFrame({ ...SHAPE, termLength: 2 ** 30 }, 2 ** 60),
    wire.setupFrame(SHAPE, 0).subarray(0, 39),
  ];
  for (const setup of setups) receiver.onDatagram(setup, 0, setup.length, PEER, 0);
  assert.deepEqual([receiver.sessions.length, receiver.counts.badDatagrams], [0, setups.length]);
});

test('sessions are bounded in number, and in memory whatever their term length', () => {
  const receiver = new Network(seeded(0)).startReceiver({ sessionsMax: 16 });
  const before = process.memoryUsage().arrayBuffers;
  for (let sessionId = 0; sessionId < 100; sessionId++) {
    const setup = wire.setupFrame({ ...SHAPE, sessionId, termLength: 2 ** 30, mtu: wire.MTU_MAX }, 0);
    receiver.onDatagram(setup, 0, setup.length, PEER, 0);
  }
  assert.deepEqual([receiver.sessions.length, receiver.counts.refusedSetups], [16, 84]);
  assert.ok(process.memoryUsage().arrayBuffers - before < 16 * 1.25 * IMAGE_BYTES_MAX);
});

function fragment(position: number, flags: number, payload: string) {
  const frame = Buffer.alloc(32 + Math.ceil(payload.length / 32) * 32);
  wire.heartbeatFrame(SHAPE, position, false).copy(frame);
  frame.writeInt32LE(32 + payload.length);
  frame[5] = flags;
  frame.write(payload, 32);
  return frame;
}

test('a stranger is asked for its SETUP, and the rest of a message that it joins is dropped', () => {
  const network = new Network(seeded(0));
  const receiver = network.startReceiver();
  const send = (bytes: Buffer, peer = PEER) =>
    receiver.onDatagram(bytes, 0, bytes.length, peer, network.nowMs);
  const replies: Buffer[] = [];
  network.tap = (bytes, to) =>
    to === 'publisher' && bytes.readInt32LE(8) === SHAPE.sessionId && replies.push(bytes);
  const position = 5 * TERM_LENGTH + 640;
  send(fragment(position - 64, 0x80, 'begin'));
  network.tick();
  assert.deepEqual(replies, [wire.setupRequestFrame(SHAPE.sessionId, STREAM_ID, receiver.receiverId)]);

  send(wire.setupFrame(SHAPE, position));
  receiver.work(network.nowMs);
  send(fragment(position + 64, 0xc0, 'from elsewhere'), { ...PEER, port: PEER.port + 1 });
  send(Buffer.concat([fragment(position, 0x40, 'end'), fragment(position + 64, 0xc0, 'whole')]));
  network.run(50);
  assert.deepEqual(network.stored.map(String), ['whole']);
});

test('going back is given up when the publisher stops answering halfway, but not while the source is braked', () => {
  const network = new Network(seeded(0));
  const receiver = network.startReceiver({ checkpoint: 0 });
  const send = (bytes: Buffer) => receiver.onDatagram(bytes, 0, bytes.length, PEER, network.nowMs);
  const runWithHeartbeats = (seconds: number) => {
    for (let left = seconds; left > 0; left--) {
      send(wire.heartbeatFrame(SHAPE, 640, false));
      network.run(1000);
    }
  };
  send(wire.setupFrame(SHAPE, 640));
  const [session] = receiver.sessions;
  receiver.work(network.nowMs);
  send(fragment(0, 0xc0, 'still there'));
  network.reading = false;
  runWithHeartbeats(5);
  network.reading = true;
  runWithHeartbeats(2);
  assert.deepEqual([session.state, network.stored.map(String)], ['open', ['still there']]);
  runWithHeartbeats(2);
  assert.deepEqual([session.state, session.unrecoveredBytes], ['gone', 640 - 64]);
});

test('fragments that never end are dropped at the longest message that the terms allow', () => {
  const network = new Network(seeded(0));
  const receiver = network.startReceiver();
  const send = (bytes: Buffer) => receiver.onDatagram(bytes, 0, bytes.length, PEER, network.nowMs);
  send(wire.setupFrame(SHAPE, 0));
  const [session] = receiver.sessions;
  for (let index = 0; index < 20; index++) {
    receiver.work(network.nowMs);
    send(fragment(index * 1024, index === 0 ? 0x80 : index === 19 ? 0x40 : 0, 'x'.repeat(992)));
    network.run(5);
    assert.ok(session.assemblingBytes <= TERM_LENGTH / 8);
  }
  assert.deepEqual([network.stored, receiver.counts.badDatagrams], [[], 1]);
});

test('a request for the round-trip time is echoed, and an error frame ends the session', () => {
  const network = new Network(seeded(0));
  const receiver = network.startReceiver();
  network.runUntil('it is connected', () => network.publisher.connected);
  const control = (type: number, flags: number) => {
    const frame = Buffer.alloc(40, 9);
    frame.writeInt32LE(40);
    frame.set([0, flags, type, 0], 4);
    frame.writeInt32LE(receiver.sessions[0].shape.sessionId, wire.CONTROL_SESSION_ID);
    frame.writeInt32LE(STREAM_ID, wire.CONTROL_STREAM_ID);
    return frame;
  };
  const replies: Buffer[] = [];
  network.tap = (bytes) => bytes[6] === wire.TYPE_RTTM && replies.push(bytes);
  const request = control(wire.TYPE_RTTM, wire.RTTM_REPLY_WANTED);
  network.publisher.onDatagram(request, 0, 40, network.nowMs);
  receiver.onDatagram(request, 0, 40, PEER, network.nowMs);
  network.run(10);
  const reply = control(wire.TYPE_RTTM, 0).fill(0, 24, 32);
  assert.deepEqual(replies, [reply, reply]);

  network.publisher.onDatagram(control(wire.TYPE_ERROR, 0), 0, 40, network.nowMs);
  network.run(200);
  assert.match(network.publisher.lastEnding ?? '', /the subscriber rejected the stream/);
});

test('a status message for bytes that were never sent confirms nothing', () => {
  const network = new Network(seeded(0));
  network.startReceiver();
  network.acknowledging = false;
  let status: Buffer = Buffer.alloc(0);
  network.tap = (bytes, to) => {
    if (to === 'publisher') status = bytes;
  };
  network.offer([Buffer.from('one')]);
  network.run(50);
  status.writeInt32LE(TERM_LENGTH - 32, wire.CONTROL_TERM_OFFSET);
  network.publisher.onDatagram(status, 0, status.length, network.nowMs);
  network.run(500);
  assert.deepEqual([network.publisher.confirmedCount, network.counts.badDatagrams], [0, 1]);
});
