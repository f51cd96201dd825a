// Health and reflection are served by grpc-js, which would queue and inflate at once all the messages of a
// chunk, thousands of them. So they reach it counted, and inflated already.
import type { ServerHttp2Stream } from 'node:http2';
import { type Coding, decompress } from '../../codec/compression/decompress.ts';
import { Problem } from '../../codec/problem.ts';
import { checkCompression, MessageReader } from './message-reader.ts';

const MESSAGE_BYTES_MAX = 4096;
const MESSAGES_MAX = 256;

export function guardPlainCall(
  stream: ServerHttp2Stream,
  encoding: string,
  refuse: (problem: Problem) => void,
): void {
  const [passOn] = stream.listeners('data') as ((chunk: Buffer) => void)[];
  const reader = new MessageReader();
  let messages = 0;

  function read(): void {
    while (reader.readPrefix()) {
      checkCompression(reader.compressed, encoding);
      if (reader.length > MESSAGE_BYTES_MAX || messages === MESSAGES_MAX) {
        throw new Problem(
          413,
          `this call takes ${MESSAGES_MAX} messages of ${MESSAGE_BYTES_MAX} bytes at most`,
        );
      }
      const body = reader.readBody(reader.length);
      if (!body) return;
      const plain = reader.compressed ? decompress(body, encoding as Coding, MESSAGE_BYTES_MAX) : body;
      const framed = Buffer.concat([Buffer.alloc(5), plain]);
      framed.writeUInt32BE(plain.length, 1);
      reader.endMessage();
      messages++;
      passOn(framed);
    }
  }

  stream.removeAllListeners('data').on('data', (chunk: Buffer) => {
    reader.feed(chunk);
    try {
      read();
    } catch (error) {
      stream.removeAllListeners('data');
      refuse(error as Problem);
    }
  });
}
