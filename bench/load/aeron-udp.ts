// Weir's Aeron transport with no log on either side, as Java has none: `publish PORT` or `subscribe PORT`.
import { randomInt } from 'node:crypto';
import { Alarm } from '../../sidecar/connectors/aeron/alarm.ts';
import { Publisher } from '../../sidecar/connectors/aeron/publisher.ts';
import { Receiver } from '../../sidecar/connectors/aeron/receiver.ts';
import { openSocket } from '../../sidecar/connectors/aeron/socket.ts';
import type { DatagramSocket } from '../../sidecar/linux/datagram.ts';
import { native } from '../../sidecar/linux/libc.ts';
import { writeInt32 } from '../../sidecar/base/bytes.ts';
import { MESSAGE_BYTES, Progress } from './progress.ts';

const STREAM_ID = 1001;
const BATCH_MESSAGES = 16_384;

async function publish(port: number): Promise<void> {
  const socket = await openSocket({ ip: '127.0.0.1', port, role: 'connect' }, native, {
    onDatagram: (bytes, start, end) => publisher.onDatagram(bytes, start, end, performance.now()),
    onGroupEnd: () => work(),
  });
  const publisher = new Publisher({
    streamId: STREAM_ID,
    termLength: 16 * 1024 * 1024,
    mtu: 1408,
    link: socket,
    counts: { naks: 0, retransmits: 0, badDatagrams: 0 },
    randomInt32: () => randomInt(2 ** 31),
    native,
  });
  const messages = Array.from({ length: BATCH_MESSAGES }, () => Buffer.alloc(MESSAGE_BYTES));
  let sent = 0;
  const offer = (): void => {
    for (const message of messages) writeInt32(message, 0, sent++);
    publisher.offer(messages);
  };
  const alarm = new Alarm(() => work());
  const work = (): void => {
    alarm.set(publisher.work(performance.now()));
    if (publisher.confirmedCount < BATCH_MESSAGES) return;
    offer();
    work();
  };
  offer();
  work();
}

async function subscribe(port: number): Promise<void> {
  const progress = new Progress();
  const receiver = new Receiver({
    streamId: STREAM_ID,
    sessionsMax: 1,
    receiverId: 1n,
    receiveBufferBytes: () => socket.receiveBufferBytes,
    send: (bytes, peer) => socket.send(bytes, peer),
    admits: () => true,
    checkpointOf: () => undefined,
    onOpen() {},
    onGone() {},
    onRefusal() {},
  });
  const alarm = new Alarm(() => work());
  const work = (): void => {
    for (const session of receiver.sessions)
      session.acknowledged = session.read(session.readableBytes, progress.check);
    alarm.set(receiver.work(performance.now()));
    progress.report();
  };
  const socket: DatagramSocket = await openSocket({ ip: '127.0.0.1', port, role: 'listen' }, native, {
    onDatagram: (bytes, start, end, peer) => receiver.onDatagram(bytes, start, end, peer, performance.now()),
    onGroupEnd: work,
  });
}

await (process.argv[2] === 'publish' ? publish : subscribe)(Number(process.argv[3]));
