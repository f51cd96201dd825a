import { z } from 'zod';
import { duration, port, serverTls } from '../fields.ts';
import { contentType } from './content-type.ts';
import { defineSource } from './traits.ts';

export const tcpSource = z
  .strictObject({
    port: port.describe('The TCP port to listen on.'),
    framing: z
      .enum(['lines', 'nul', 'length'])
      .default('lines')
      .describe(
        'lines: a record a line, never acknowledged. nul: likewise, but ended by a zero byte, as GELF is. length: a big-endian u32 before each record, which is answered by the byte 0x01.',
      ),
    contentType,
    idleTimeout: duration.default('1h').describe('Close a connection that has sent nothing for this long.'),
    tls: serverTls.optional(),
  })
  .describe('Take events from plain TCP connections.');

export const tcpSourceKind = defineSource(tcpSource, {
  listensOn: 'TCP',
  callerWaits: true,
  waitsForRoom: true,
});
