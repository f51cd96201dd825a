// gRPC by hand over node:http2, for what a client library would not send.
import { type ClientHttp2Session, connect, type IncomingHttpHeaders } from 'node:http2';
import { connect as connectTcp } from 'node:net';
import { INGEST, type Publishable, publishRequest } from '../../../support/grpc.ts';
import { defer, type Scope } from '../../../support/weir.ts';

export function frame(message: Buffer, { compressed = 0, length = message.length } = {}) {
  const prefix = Buffer.of(compressed, 0, 0, 0, 0);
  prefix.writeUInt32BE(length, 1);
  return Buffer.concat([prefix, message]);
}

export function encodePublish(topic: string, records: Publishable[]) {
  return INGEST.Publish.requestSerialize(publishRequest(topic, records));
}

export async function rawSession(scope: Scope, port: number, localAddress?: string, settings = {}) {
  const createConnection = () => connectTcp({ host: '127.0.0.1', port, localAddress, noDelay: true });
  const session = connect(`http://127.0.0.1:${port}`, { createConnection, settings }).on('error', () => {});
  defer(scope, () => session.destroy());
  await new Promise((resolve, reject) => {
    session.on('remoteSettings', resolve).on('close', () => reject(new Error('the connection was closed')));
  });
  return session;
}

export function rawCall(session: ClientHttp2Session, path: string, headers = {}) {
  const stream = session.request({
    ':method': 'POST',
    ':path': path,
    'content-type': 'application/grpc',
    te: 'trailers',
    ...headers,
  });
  const chunks: Buffer[] = [];
  stream.on('data', (chunk: Buffer) => chunks.push(chunk)).on('error', () => {});
  const ended = new Promise<{ code: number; details: string; replies: Buffer }>((resolve) => {
    const end = (trailers: IncomingHttpHeaders) => {
      if (trailers['grpc-status'] === undefined) return;
      const details = decodeURIComponent(String(trailers['grpc-message']));
      setImmediate(() =>
        resolve({ code: Number(trailers['grpc-status']), details, replies: Buffer.concat(chunks) }),
      );
    };
    stream.on('response', end).on('trailers', end);
    stream.on('close', () => end({ 'grpc-status': '-1', 'grpc-message': 'closed with no status' }));
  });
  return { stream, ended };
}
