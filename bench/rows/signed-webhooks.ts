// The whole webhook job: verify, remember the id, store, sign, and deliver.
import { createHmac } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SINGLE_RECORDS } from '../harness/contenders.ts';
import { postUntilDelivered } from '../harness/delivered.ts';
import { startNginxSink } from '../harness/nginx.ts';
import type { Contender, Row } from '../harness/row.ts';
import type { Posts } from '../harness/wrk.ts';

const SECRET = 'whsec_YmVuY2htYXJrLXNlY3JldC0wMTIzNDU2Nzg5';
const BODY = JSON.stringify({ action: 'opened', text: '' }).replace(
  '""',
  `"${'order placed '.repeat(700).slice(0, 8163)}"`,
);

/** GitHub does not sign its delivery id, so one signature serves requests that are no repeats. */
const POSTS: Posts = {
  ...SINGLE_RECORDS,
  body: BODY,
  connections: 64,
  headers: [
    'X-GitHub-Event: issues',
    `X-Hub-Signature-256: sha256=${createHmac('sha256', SECRET).update(BODY).digest('hex')}`,
  ],
  uniqueHeader: 'X-GitHub-Delivery',
};

function weir(name: string, isSigned: boolean): Contender {
  return {
    name,
    async measure(run) {
      const { url } = await startNginxSink(run);
      const file = join(run.directory, 'secret');
      writeFileSync(file, SECRET);
      const secrets = [{ file }];
      const sign = isSigned ? { scheme: 'standard', secrets } : undefined;
      const server = await run.startWeir((port) => ({
        sources: [
          isSigned
            ? {
                name: 'hooks',
                webhook: { port, endpoints: [{ name: 'github', provider: 'github', secrets }] },
              }
            : { name: 'hooks', http: { port, keepHeaders: ['X-GitHub-Event', 'X-GitHub-Delivery'] } },
        ],
        sinks: [{ name: 'out', http: { url, format: 'single', concurrency: 64, sign } }],
      }));
      return postUntilDelivered(run, server, {
        ...POSTS,
        paths: [isSigned ? '/github' : '/v1/ingest/github?split=false'],
      });
    },
  };
}

export const rows: Row[] = [
  {
    name: 'signed-webhooks',
    title: 'GitHub webhooks of 8 KiB: verified, checked for repeats, signed again and delivered',
    unit: 'records/s',
    contenders: [weir('Weir', true), weir('Weir, with no signatures or ids', false)],
  },
];
