// The credentials of a gRPC channel, which is where grpc-js shows its sockets. Left to itself, a channel
// that is closed waits for ever for a silent server to close its side, and names an IP address in SNI.
import { isIP, type Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { ChannelCredentials, credentials, type experimental } from '@grpc/grpc-js';
import type { Secrets } from '../../base/secrets.ts';

// An `import` of node:tls would also load the root certificates: 6 MiB.
const tls = process.getBuiltinModule('node:tls');

export class ChannelSockets extends ChannelCredentials {
  readonly #tlsOptions: ConnectionOptions | undefined;
  readonly #sockets = new Set<Socket>();
  #destroyed = false;

  /** Without `trust` the connections are plain. Throws if its certificates are unusable. */
  constructor(address: string, trust: ReturnType<Secrets['clientTls']> | undefined) {
    super();
    if (!trust) return;
    const host = trust.servername ?? address.replace(/^\[|\]?:\d+$/g, '');
    this.#tlsOptions = {
      host,
      ...(isIP(host) === 0 && { servername: host }),
      secureContext: tls.createSecureContext(trust),
      ALPNProtocols: ['h2'],
      rejectUnauthorized: true,
    };
  }

  /** Also those that connect later. */
  destroyAll(): void {
    this.#destroyed = true;
    for (const socket of this.#sockets) socket.destroy();
  }

  _isSecure(): boolean {
    return this.#tlsOptions !== undefined;
  }

  _equals(other: ChannelCredentials): boolean {
    return this === other;
  }

  _createSecureConnector(): experimental.SecureConnector {
    return {
      connect: async (socket) => ({ socket: await this.#adopt(socket), secure: this._isSecure() }),
      waitForReady: async () => {},
      getCallCredentials: () => credentials.createEmpty(),
      destroy() {},
    };
  }

  #adopt(plain: Socket): Promise<Socket> {
    return new Promise((resolve, reject) => {
      if (this.#destroyed) throw new Error('the channel is closed');
      const socket = this.#tlsOptions ? tls.connect({ ...this.#tlsOptions, socket: plain }) : plain;
      this.#sockets.add(socket);
      socket.on('error', reject).once('close', () => {
        this.#sockets.delete(socket);
        reject(new Error('the connection was closed'));
      });
      if (this.#tlsOptions) socket.once('secureConnect', () => resolve(socket));
      else resolve(socket);
    });
  }
}
