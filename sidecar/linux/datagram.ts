// A non-blocking UDP socket that moves many datagrams in each system call. Where the kernel can, a train
// of datagrams of one length also passes through its network stack as one packet (GSO and GRO).
import { constants } from 'node:os';
import { matchesBytes } from '../base/bytes.ts';
import { READABLE, Watcher } from './event-loop.ts';
import { bind, errno, systemError } from './libc.ts';
import {
  AF_INET6,
  addressOf,
  bindCall,
  close,
  SOL_SOCKET,
  setsockopt,
  socketAddress,
  socketFor,
} from './socket.ts';

const connect = bind<(fd: number, address: Buffer, length: number) => number>(
  'int connect(int, const void *, uint32_t)',
);
const getsockopt = bind<
  (fd: number, level: number, name: number, value: Int32Array, length: Int32Array) => number
>('int getsockopt(int, int, int, void *, void *)');
const inetNtop = bind<(family: number, address: Buffer, text: Buffer, length: number) => string>(
  'const char *inet_ntop(int, const void *, void *, uint32_t)',
);
const sendto = bind<
  (
    fd: number,
    bytes: Buffer,
    length: number,
    flags: number,
    address: Buffer | null,
    addressLength: number,
  ) => number
>('long sendto(int, const void *, size_t, int, const void *, uint32_t)');
const sendmmsg = bind<(fd: number, messages: Int32Array, count: number, flags: number) => number>(
  'int sendmmsg(int, void *, unsigned int, int)',
);
const recvmmsg = bind<
  (fd: number, messages: Int32Array, count: number, flags: number, timeout: null) => number
>('int recvmmsg(int, void *, unsigned int, int, void *)');

const SOCK_DGRAM = 2;
const SO_SNDBUF = 7;
const SO_RCVBUF = 8;
const SOL_UDP = 17;
const UDP_SEGMENT = 103;
const UDP_GRO = 104;
/** What a route answers that cannot take a train: its MTU is too small, or its device cannot checksum. */
const TRAIN_REFUSALS = [constants.errno.EINVAL, constants.errno.EMSGSIZE, constants.errno.EIO];

export const SLICES_MAX = 64;
const TRAIN_BYTES_MAX = 63 * 1024;
const RECEIVE_SLOTS = 32;
const DATAGRAM_BYTES_MAX = 64 * 1024;
/** So that one busy socket leaves the thread to others in between. */
const RECEIVE_CALLS_PER_TURN = 16;
const ADDRESS_BYTES = 28;

// In 32-bit words: `struct mmsghdr`, `struct iovec` and `struct cmsghdr`, the same on x64 and arm64.
const MESSAGE_WORDS = 16;
const NAME = 0;
const NAME_LENGTH = 2;
const VECTOR = 4;
const VECTOR_COUNT = 6;
const CONTROL = 8;
const CONTROL_LENGTH = 10;
const TRANSFERRED = 14;
const VECTOR_WORDS = 4;
const VECTOR_LENGTH = 2;
const CONTROL_WORDS = 6;
const CONTROL_SEGMENT_BYTES = 4;
/** A header of 16 bytes, and a u16. */
const SEGMENT_CONTROL = [18, 0, SOL_UDP, UDP_SEGMENT];

export interface Peer {
  readonly ip: string;
  readonly port: number;
}

export interface DatagramOptions extends Peer {
  /** A connected socket takes datagrams from that one peer only. */
  role: 'listen' | 'connect';
  bufferBytes: number;
}

export interface DatagramHandler {
  /** The bytes are valid only during the call. */
  onDatagram(bytes: Buffer, start: number, end: number, peer: Peer): void;
  /** After the datagrams that were waiting: the place to answer them together. */
  onGroupEnd(): void;
}

/** A datagram that cannot be sent is dropped, as the network may do. */
export interface DatagramSocket {
  readonly receiveBufferBytes: number;
  /** The buffer must not be changed afterwards. A connected socket takes no `peer`. */
  send(bytes: Buffer, peer?: Peer): void;
  /** Sends `bytes[bounds[i], bounds[i + 1])` for each `i` below `count`. Returns how many were taken. */
  sendSlices(bytes: Buffer, bounds: Int32Array, count: number): number;
  close(): Promise<void>;
}

function setPointer(words: Int32Array, index: number, address: number): void {
  words[index] = address;
  words[index + 1] = address / 2 ** 32;
}

function peerOf(address: Buffer): Peer {
  const family = address.readUInt16LE(0);
  const text = Buffer.allocUnsafe(64);
  const ip = inetNtop(family, address.subarray(family === AF_INET6 ? 8 : 4), text, text.length);
  return { ip, port: address.readUInt16BE(2) };
}

/** Message headers, each pointing at a vector and a control message of its own. */
function messageTable(count: number): Record<'messages' | 'vectors' | 'controls', Int32Array> {
  const messages = new Int32Array(count * MESSAGE_WORDS);
  const vectors = new Int32Array(count * VECTOR_WORDS);
  const controls = new Int32Array(count * CONTROL_WORDS);
  for (let index = 0; index < count; index++) {
    const message = index * MESSAGE_WORDS;
    setPointer(messages, message + VECTOR, addressOf(vectors) + index * VECTOR_WORDS * 4);
    messages[message + VECTOR_COUNT] = 1;
    setPointer(messages, message + CONTROL, addressOf(controls) + index * CONTROL_WORDS * 4);
    messages[message + CONTROL_LENGTH] = CONTROL_WORDS * 4;
    controls.set(SEGMENT_CONTROL, index * CONTROL_WORDS);
  }
  return { messages, vectors, controls };
}

/** Where the train that begins with slice `first` ends. Its last datagram may be shorter than the others. */
function trainEnd(bounds: Int32Array, first: number, count: number): number {
  const segmentBytes = bounds[first + 1] - bounds[first];
  let end = first + 1;
  while (
    end < count &&
    bounds[end] - bounds[end - 1] === segmentBytes &&
    bounds[end + 1] - bounds[end] <= segmentBytes &&
    bounds[end + 1] - bounds[first] <= TRAIN_BYTES_MAX
  ) {
    end++;
  }
  return end;
}

export class NativeDatagramSocket implements DatagramSocket {
  readonly receiveBufferBytes: number;
  readonly #handler: DatagramHandler;
  readonly #watcher: Watcher;
  #fd: number;
  #sendsTrains: boolean;
  /** For each outgoing message, how many slices come before it. */
  readonly #slicesBefore = new Int32Array(SLICES_MAX + 1);
  readonly #outgoing = messageTable(SLICES_MAX);
  readonly #incoming = messageTable(RECEIVE_SLOTS);
  /** Only the pages that datagrams have reached take memory. */
  readonly #payloads = Buffer.allocUnsafeSlow(RECEIVE_SLOTS * DATAGRAM_BYTES_MAX);
  readonly #addresses = Buffer.alloc(RECEIVE_SLOTS * ADDRESS_BYTES);
  readonly #lastAddress = Buffer.alloc(ADDRESS_BYTES);
  #lastPeer: Peer = { ip: '', port: 0 };

  constructor(options: DatagramOptions, handler: DatagramHandler) {
    const { ip, port } = options;
    const address = socketAddress(ip, port);
    const fd = socketFor(address, SOCK_DGRAM);
    const syscall = options.role === 'listen' ? 'bind' : 'connect';
    if ((syscall === 'bind' ? bindCall : connect)(fd, address, address.length) !== 0) {
      const error = systemError(syscall);
      close(fd);
      throw Object.assign(error, { message: `${syscall} ${error.code} ${ip}:${port}`, address: ip, port });
    }
    const bufferBytes = Int32Array.of(options.bufferBytes);
    setsockopt(fd, SOL_SOCKET, SO_SNDBUF, bufferBytes, 4);
    setsockopt(fd, SOL_SOCKET, SO_RCVBUF, bufferBytes, 4);
    getsockopt(fd, SOL_SOCKET, SO_RCVBUF, bufferBytes, Int32Array.of(4));
    this.receiveBufferBytes = bufferBytes[0];
    this.#sendsTrains = setsockopt(fd, SOL_UDP, UDP_SEGMENT, Int32Array.of(0), 4) === 0;
    setsockopt(fd, SOL_UDP, UDP_GRO, Int32Array.of(1), 4);

    const { messages, vectors } = this.#incoming;
    for (let slot = 0; slot < RECEIVE_SLOTS; slot++) {
      setPointer(messages, slot * MESSAGE_WORDS + NAME, addressOf(this.#addresses) + slot * ADDRESS_BYTES);
      messages[slot * MESSAGE_WORDS + NAME_LENGTH] = ADDRESS_BYTES;
      setPointer(vectors, slot * VECTOR_WORDS, addressOf(this.#payloads) + slot * DATAGRAM_BYTES_MAX);
      vectors[slot * VECTOR_WORDS + VECTOR_LENGTH] = DATAGRAM_BYTES_MAX;
    }
    this.#fd = fd;
    this.#handler = handler;
    this.#watcher = new Watcher(() => this.#receive());
    if (!this.#watcher.add(fd, 0, 0, READABLE)) {
      const error = systemError('epoll_ctl');
      void this.close();
      throw error;
    }
  }

  send(bytes: Buffer, peer?: Peer): void {
    const address = peer ? socketAddress(peer.ip, peer.port) : null;
    sendto(this.#fd, bytes, bytes.length, 0, address, address?.length ?? 0);
  }

  sendSlices(bytes: Buffer, bounds: Int32Array, count: number): number {
    const { messages, vectors, controls } = this.#outgoing;
    const base = addressOf(bytes);
    let trains = 0;
    for (let first = 0; first < count; first = this.#slicesBefore[++trains]) {
      const end = this.#sendsTrains ? trainEnd(bounds, first, count) : first + 1;
      setPointer(vectors, trains * VECTOR_WORDS, base + bounds[first]);
      vectors[trains * VECTOR_WORDS + VECTOR_LENGTH] = bounds[end] - bounds[first];
      messages[trains * MESSAGE_WORDS + CONTROL_LENGTH] = end - first > 1 ? CONTROL_WORDS * 4 : 0;
      controls[trains * CONTROL_WORDS + CONTROL_SEGMENT_BYTES] = bounds[first + 1] - bounds[first];
      this.#slicesBefore[trains + 1] = end;
    }
    const sent = sendmmsg(this.#fd, messages, trains, 0);
    if (sent >= 0) return this.#slicesBefore[sent];
    if (!this.#sendsTrains || !TRAIN_REFUSALS.includes(errno())) return 0;
    this.#sendsTrains = false;
    return this.sendSlices(bytes, bounds, count);
  }

  close(): Promise<void> {
    if (this.#fd >= 0) {
      close(this.#fd);
      this.#watcher.close();
      this.#fd = -1;
    }
    return Promise.resolve();
  }

  #receive(): void {
    const { messages, controls } = this.#incoming;
    let count = RECEIVE_SLOTS;
    for (let calls = 0; calls < RECEIVE_CALLS_PER_TURN && count === RECEIVE_SLOTS; calls++) {
      // A failure is EAGAIN, or the report of an unreachable peer, which this call has now cleared.
      count = recvmmsg(this.#fd, messages, RECEIVE_SLOTS, 0, null);
      for (let slot = 0; slot < count; slot++) {
        const message = slot * MESSAGE_WORDS;
        const isTrain = messages[message + CONTROL_LENGTH] > 0;
        const segmentBytes = isTrain
          ? controls[slot * CONTROL_WORDS + CONTROL_SEGMENT_BYTES]
          : DATAGRAM_BYTES_MAX;
        messages[message + CONTROL_LENGTH] = CONTROL_WORDS * 4;
        const peer = this.#peerAt(slot * ADDRESS_BYTES);
        let start = slot * DATAGRAM_BYTES_MAX;
        const end = start + messages[message + TRANSFERRED];
        do {
          this.#handler.onDatagram(this.#payloads, start, Math.min(end, start + segmentBytes), peer);
          start += segmentBytes;
        } while (start < end);
      }
    }
    this.#handler.onGroupEnd();
  }

  #peerAt(start: number): Peer {
    if (!matchesBytes(this.#addresses, start, this.#lastAddress)) {
      this.#addresses.copy(this.#lastAddress, 0, start);
      this.#lastPeer = peerOf(this.#lastAddress);
    }
    return this.#lastPeer;
  }
}
