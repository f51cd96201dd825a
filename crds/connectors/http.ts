import { z } from 'zod';
import { clientTls, duration, headerName, port, serverTls, size } from '../fields.ts';
import { envelope, httpUrl, proxy, requestHeaders, withHttpsRule } from './client-fields.ts';
import { sign } from './sign.ts';
import { defineSink, defineSource } from './traits.ts';

const origin = z
  .string()
  .max(300)
  .regex(
    /^(\*|[a-z][a-z0-9+.-]*:\/\/[a-z0-9._:[\]-]+)$/,
    'expected "*" or an origin in lower case with no path, such as https://app.example.com',
  );

export const httpSource = z
  .strictObject({
    port: port.default(4437).describe('The TCP port to listen on.'),
    routes: z
      .array(z.enum(['ingest', 'tail', 'streams', 'otlp']))
      .min(1)
      .max(4)
      .optional()
      .describe('The routes that this port serves. Default: all. With [ingest], nothing can be read back.'),
    decode: z
      .array(z.enum(['csv', 'cloudevents', 'json-seq']))
      .max(3)
      .optional()
      .describe('Further formats to make records of. Without this, such a body is one opaque record.'),
    keepQuery: z
      .array(headerName)
      .max(32)
      .optional()
      .describe('Query parameters to store with each record, each as the header weir-query-<name>.'),
    keepHeaders: z
      .array(headerName)
      .max(32)
      .optional()
      .describe(
        'Request headers to store with each record, as names or globs. Names are stored in lower case.',
      ),
    allowedOrigins: z
      .array(origin)
      .max(64)
      .optional()
      .describe('Web origins whose pages may use this source (CORS), or "*" for any. Default: none.'),
    tls: serverTls.optional(),
    longPollTimeout: duration.default('30s').describe('How long a long-poll of a stream waits for data.'),
    readTimeout: duration
      .default('15s')
      .describe('How far a request may fall behind 1,000 bytes a second before it gets 408.'),
    idleTimeout: duration
      .default('2m')
      .describe('How long a connection may go without a request, or leave an answer unread.'),
    maxConnectionAge: duration
      .optional()
      .describe(
        'After about this long, an answer asks the client to reconnect, so that new replicas get load. 0s is never. Default: 1m in a cluster, else never.',
      ),
  })
  .describe('Take events over HTTP, and serve tails and streams.');
export type HttpSourceSpec = z.output<typeof httpSource>;

export const httpSink = withHttpsRule(
  z.strictObject({
    url: httpUrl.describe('Where to post.'),
    format: z
      .enum(['ndjson', 'json', 'single'])
      .default('ndjson')
      .describe('A record a line, an array a request, or a record a request with its own bytes and headers.'),
    envelope,
    concurrency: z.int().min(1).max(256).default(8).describe('The most requests under way at once.'),
    batchRecords: z.int().min(1).max(100_000).default(2000).describe('The most records in a request.'),
    batchBytes: size
      .default('512Ki')
      .describe('The most bytes of records in a request; a larger one goes alone.'),
    batchWait: duration
      .optional()
      .describe('How long a request with room left waits for more records. Default: 5ms.'),
    compression: z
      .enum(['none', 'gzip', 'zstd'])
      .optional()
      .describe(
        'The Content-Encoding of each request. A signature is of the bytes before it. Default: none.',
      ),
    rejectOn: z
      .array(z.int().min(300).max(599))
      .max(32)
      .optional()
      .describe('Statuses that make a dead letter at once, besides 400, 413 and 422.'),
    proxy,
    timeout: duration.default('30s').describe('How long a request may take, to the end of its reply.'),
    headers: requestHeaders.optional(),
    sign: sign.optional(),
    tls: clientTls.optional().describe('Authorities and a client certificate, for an https URL.'),
  }),
).describe('Post records to a URL.');

export const httpSourceKind = defineSource(httpSource, {
  speaks: 'http',
  listensOn: 'TCP',
  callerWaits: true,
  takesTokens: true,
  namesTopics: true,
});

export const httpSinkKind = defineSink(httpSink, {});
