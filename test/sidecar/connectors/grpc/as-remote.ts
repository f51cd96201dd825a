// Preloaded into a sidecar: a peer at 127.0.0.2 is then reported as another host, with no traffic off loopback.
import { EventEmitter } from 'node:events';
import { Server } from 'node:net';

Server.prototype.emit = function (this: Server, event: string, ...values: { remoteAddress?: string }[]) {
  if (event === 'connection' && values[0].remoteAddress === '127.0.0.2') {
    Object.defineProperty(values[0], 'remoteAddress', { value: '192.0.2.1' });
  }
  return EventEmitter.prototype.emit.call(this, event, ...values);
} as Server['emit'];
