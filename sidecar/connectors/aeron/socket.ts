// UDP for Aeron: many datagrams a system call where the Linux calls are there, and node:dgram elsewhere.
import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import {
  type DatagramHandler,
  type DatagramOptions,
  type DatagramSocket,
  NativeDatagramSocket,
  type Peer,
} from '../../linux/datagram.ts';

/** Asked of the kernel, which lowers it to `net.core.rmem_max` or `wmem_max`. */
const KERNEL_BUFFER_BYTES = 2 * 1024 * 1024;

export async function openSocket(
  endpoint: Omit<DatagramOptions, 'bufferBytes'>,
  native: boolean,
  handler: DatagramHandler,
): Promise<DatagramSocket> {
  const options = { ...endpoint, bufferBytes: KERNEL_BUFFER_BYTES };
  if (native) return new NativeDatagramSocket(options, handler);
  const { ip, port, role } = options;
  const socket = createSocket(isIPv6(ip) ? 'udp6' : 'udp4');
  try {
    const ready = once(socket, role === 'listen' ? 'listening' : 'connect');
    if (role === 'listen') socket.bind(port, ip);
    else socket.connect(port, ip);
    await ready;
  } catch (error) {
    socket.close();
    throw error;
  }
  return new OrdinarySocket(socket, handler);
}

class OrdinarySocket implements DatagramSocket {
  readonly receiveBufferBytes: number;
  readonly #socket: Socket;
  #groupEnd: NodeJS.Immediate | undefined;

  constructor(socket: Socket, handler: DatagramHandler) {
    this.#socket = socket;
    try {
      socket.setRecvBufferSize(KERNEL_BUFFER_BYTES);
      socket.setSendBufferSize(KERNEL_BUFFER_BYTES);
    } catch {
      // Some systems refuse a size that Linux would lower; the default serves.
    }
    this.receiveBufferBytes = socket.getRecvBufferSize();
    // An unreachable peer shows as silence, which the protocol handles.
    socket.on('error', () => {});
    socket.on('message', (bytes, { address, port }) => {
      handler.onDatagram(bytes, 0, bytes.length, { ip: address, port });
      this.#groupEnd ??= setImmediate(() => {
        this.#groupEnd = undefined;
        handler.onGroupEnd();
      });
    });
  }

  send(bytes: Buffer, peer?: Peer): void {
    // node:dgram throws for port 0, which a datagram may name as its source.
    if (!peer) this.#socket.send(bytes);
    else if (peer.port > 0) this.#socket.send(bytes, peer.port, peer.ip);
  }

  sendSlices(bytes: Buffer, bounds: Int32Array, count: number): number {
    for (let index = 0; index < count; index++) {
      this.#socket.send(bytes, bounds[index], bounds[index + 1] - bounds[index]);
    }
    return count;
  }

  async close(): Promise<void> {
    this.#socket.removeAllListeners('message');
    clearImmediate(this.#groupEnd);
    // A send to a peer leaves only after a look-up of its address.
    await new Promise(setImmediate);
    await new Promise<void>((resolve) => this.#socket.close(resolve));
  }
}
