import { z } from 'zod';
import { clientTls, duration } from '../fields.ts';
import { compression, proxy, requestHeaders } from './client-fields.ts';
import { defineSink } from './traits.ts';

const ENDPOINT_HELP = 'expected a URL such as http://collector:4318';
const SCHEME_HELP = 'with protocol http, the endpoint starts with http:// or https://';
const ENCODING_HELP = 'protocol grpc cannot send json';
const PROXY_HELP = 'proxy needs protocol http';
const TLS_HELP = 'with protocol http, tls needs an endpoint that starts with https://';

/** An endpoint with no scheme, as gRPC users write it, is plain unless `tls` is set. */
export function endpointUrl({ endpoint, tls }: { endpoint: string; tls?: unknown }): URL | null {
  return URL.parse(/^https?:\/\//.test(endpoint) ? endpoint : `${tls ? 'https' : 'http'}://${endpoint}`);
}

export const otlpSink = z
  .strictObject({
    endpoint: z
      .string()
      .max(4096)
      .regex(/^(https?:\/\/[^\s/?#]+([/?]\S*)?|[^\s/?#@]+:[0-9]{1,5})$/, {
        error: ENDPOINT_HELP,
        abort: true,
      })
      .refine((endpoint) => endpointUrl({ endpoint }) !== null, ENDPOINT_HELP)
      .describe(
        'The base URL, to which http adds /v1/logs, /v1/traces or /v1/metrics. For grpc, also host:port.',
      ),
    protocol: z.enum(['http', 'grpc']).default('http').describe('OTLP/HTTP or OTLP/gRPC.'),
    encoding: z
      .enum(['protobuf', 'json'])
      .optional()
      .describe('Convert every export to this. Default: as it came over http, protobuf over grpc.'),
    wrapAsLogs: z
      .boolean()
      .optional()
      .describe(
        'Also take records that are not OTLP, such as JSON, text and syslog, and send each as a log record.',
      ),
    compression,
    concurrency: z.int().min(1).max(256).default(16).describe('The most requests under way at once.'),
    batchRecords: z
      .int()
      .min(1)
      .max(1000)
      .default(64)
      .describe('The most waiting exports to merge into a request. 1 never merges.'),
    timeout: duration.default('30s').describe('How long a request may take.'),
    headers: requestHeaders.optional().describe('Headers, or gRPC metadata, for every request.'),
    proxy,
    tls: clientTls.optional().describe('Authorities and a client certificate, for an https endpoint.'),
  })
  .refine(({ protocol, endpoint }) => protocol === 'grpc' || endpoint.includes('://'), SCHEME_HELP)
  .refine(({ protocol, encoding }) => protocol === 'http' || encoding !== 'json', ENCODING_HELP)
  .refine((spec) => !spec.proxy || spec.protocol === 'http', { error: PROXY_HELP, path: ['proxy'] })
  .refine(({ protocol, endpoint, tls }) => protocol === 'grpc' || !tls || endpoint.startsWith('https:'), {
    error: TLS_HELP,
    path: ['tls'],
  })
  .meta({
    'x-kubernetes-validations': [
      { rule: "!has(self.proxy) || self.protocol == 'http'", message: PROXY_HELP },
      { rule: "self.protocol == 'grpc' || self.endpoint.contains('://')", message: SCHEME_HELP },
      {
        rule: "self.protocol == 'http' || !has(self.encoding) || self.encoding != 'json'",
        message: ENCODING_HELP,
      },
      {
        rule: "self.protocol == 'grpc' || !has(self.tls) || self.endpoint.startsWith('https:')",
        message: TLS_HELP,
      },
    ],
  })
  .describe('Export the otlp.* topics to an OTLP endpoint.');
export type OtlpSinkSpec = z.output<typeof otlpSink>;

export const otlpSinkKind = defineSink(otlpSink, {});
