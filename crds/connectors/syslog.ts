import { z } from 'zod';
import { duration, port, serverTls } from '../fields.ts';
import { defineSource } from './traits.ts';

const TLS_HELP = 'tls needs protocol tcp';

function isTimeZone(timeZone: string): boolean {
  try {
    return Boolean(new Intl.DateTimeFormat('en', { timeZone }));
  } catch {
    return false;
  }
}

export const syslogSource = z
  .strictObject({
    port: port.describe('The port to listen on.'),
    protocol: z
      .enum(['tcp', 'udp'])
      .default('tcp')
      .describe('UDP senders cannot be slowed, so what comes while the gate is held is dropped.'),
    timeZone: z
      .string()
      .max(64)
      .refine(isTimeZone, 'expected a time zone such as Europe/Paris')
      .optional()
      .describe('The zone of times that name none, as in RFC 3164. Default: UTC.'),
    idleTimeout: duration
      .default('1h')
      .describe('Close a TCP connection that has sent nothing for this long.'),
    tls: serverTls.optional(),
  })
  .refine(({ protocol, tls }) => !tls || protocol === 'tcp', { error: TLS_HELP, path: ['tls'] })
  .meta({
    'x-kubernetes-validations': [{ rule: "!has(self.tls) || self.protocol == 'tcp'", message: TLS_HELP }],
  })
  .describe('Take syslog messages, in the form of RFC 5424 or RFC 3164, as JSON records.');

export const syslogSourceKind = defineSource(syslogSource, { listensOn: 'TCP' });
