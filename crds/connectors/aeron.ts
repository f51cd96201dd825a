import { z } from 'zod';
import { port, size } from '../fields.ts';
import { SIZE_PATTERN, toBytes } from '../units.ts';
import { contentType } from './content-type.ts';
import { defineSink, defineSource } from './traits.ts';

export const streamId = z
  .int()
  .min(-(2 ** 31))
  .max(2 ** 31 - 1)
  .default(1001)
  .describe('The Aeron stream id, which publisher and subscriber must share.');

export const aeronSource = z
  .strictObject({
    port: port.describe('The UDP port to listen on.'),
    streamId,
    sessions: z
      .int()
      .min(1)
      .max(256)
      .default(16)
      .describe('The most publications at once; each takes 1 MiB.'),
    contentType,
  })
  .describe('Subscribe to an Aeron stream over UDP.');

const TERM_LENGTHS = Array.from({ length: 11 }, (_, doublings) => 64 * 1024 * 2 ** doublings);

export const aeronSink = z
  .strictObject({
    address: z
      .string()
      .max(260)
      .regex(/^([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\]):[1-9][0-9]{0,4}$/, {
        error: 'expected host:port, such as subscriber:40124',
        abort: true,
      })
      .refine((address) => Number(address.split(':').at(-1)) <= 65_535, 'expected a port up to 65535')
      .describe("The subscription's endpoint, as host:port."),
    streamId,
    termLength: size
      .refine(
        (length) => !SIZE_PATTERN.test(String(length)) || TERM_LENGTHS.includes(toBytes(length)),
        'expected a power of two from 64Ki to 64Mi',
      )
      .default('16Mi')
      .describe("The length of the publication's terms, 64Ki to 64Mi. A message may take an eighth of one."),
    mtu: z
      .int()
      .min(64)
      .max(32 * 1024)
      .multipleOf(32)
      .default(1408)
      .describe('The most bytes in a datagram, a multiple of 32.'),
  })
  .describe('Publish records to an Aeron subscriber over UDP.');
export type AeronSinkSpec = z.output<typeof aeronSink>;

export const aeronSourceKind = defineSource(aeronSource, { listensOn: 'UDP', folder: 'aeron' });

export const aeronSinkKind = defineSink(aeronSink, {});
