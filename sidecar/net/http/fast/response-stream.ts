import type { Socket } from 'node:net';
import { Writable } from 'node:stream';
import type { LaneExchange } from '../exchange.ts';
import { headText, type ReplyHeaders } from '../reply.ts';

/** A connection's last response, for a route that writes its body bit by bit. */
export function streamResponse(
  socket: Socket,
  { plan }: LaneExchange,
  status: number,
  headers: ReplyHeaders,
): Writable {
  const hasBody = plan.head.method !== 'HEAD' && status !== 204 && status !== 304;
  // Chunks let the client tell a whole body from one that was broken off.
  const chunked = hasBody && headers['content-length'] === undefined;
  const fields = {
    ...headers,
    ...plan.sharedHeaders.fields,
    date: new Date().toUTCString(),
    connection: 'close',
  };
  socket.write(`${headText(status, fields)}${chunked ? 'transfer-encoding: chunked\r\n' : ''}\r\n`, 'latin1');
  const stream = new Writable({
    write(bytes: Buffer, _encoding, done) {
      if (!hasBody || bytes.length === 0) return done();
      socket.cork();
      if (chunked) socket.write(`${bytes.length.toString(16)}\r\n`);
      socket.write(bytes, () => done());
      if (chunked) socket.write('\r\n');
      socket.uncork();
    },
    final: (done) => void socket.end(chunked ? '0\r\n\r\n' : '', () => done()),
    destroy(_error, done) {
      socket.destroy();
      done();
    },
  });
  const destroy = (): void => void stream.destroy();
  socket.on('error', destroy).on('end', destroy).on('close', destroy).resume();
  return stream;
}

/** For a client that has gone. */
export function closedStream(): Writable {
  return new Writable().destroy();
}
