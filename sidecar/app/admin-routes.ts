import type { Registry } from 'prom-client';
import type { SidecarStatus } from '../../crds/status.ts';
import type { Drain } from './drain.ts';
import { type AdminRoute, sendJson } from '../admin/route.ts';
import { sendProblem } from '../admin/server.ts';

export interface Admin {
  status(): SidecarStatus;
  /** Why the process should be restarted, if it should. */
  livenessError(): string | undefined;
  metrics: Registry;
  drain: Drain;
  shedConnections(): void;
}

export function coreRoutes(admin: Admin): AdminRoute[] {
  const probe = (path: string, problem: () => string | undefined): AdminRoute => ({
    method: 'GET',
    path,
    access: 'open',
    handle(_request, response) {
      const detail = problem();
      if (detail) sendProblem(response, 503, detail);
      else response.writeHead(200, { 'content-type': 'text/plain' }).end('ok\n');
    },
  });
  return [
    probe('/healthz', () => admin.livenessError()),
    // A held gate is no reason: callers should get a 503, not a refused connection.
    probe('/readyz', () =>
      admin.drain.stage === 'serving' ? admin.livenessError() : 'this replica is leaving',
    ),
    {
      method: 'GET',
      path: '/status',
      access: 'open',
      handle: (_, response) => sendJson(response, 200, admin.status()),
    },
    {
      method: 'GET',
      path: '/metrics',
      access: 'open',
      async handle(_request, response) {
        const text = await admin.metrics.metrics();
        response.writeHead(200, { 'content-type': admin.metrics.contentType }).end(text);
      },
    },
    {
      method: 'POST',
      path: '/drain',
      access: 'admin',
      async handle(_request, response, { searchParams }) {
        const stage = searchParams.get('stage');
        if (stage !== null && stage !== 'unready')
          return sendProblem(response, 400, 'stage can only be "unready"');
        await admin.drain.request(
          stage ?? (searchParams.get('keepLocal') === 'true' ? 'loopback' : 'closed'),
        );
        sendJson(response, 200, admin.status());
      },
    },
    {
      method: 'POST',
      path: '/shed',
      access: 'admin',
      handle(_request, response) {
        admin.shedConnections();
        sendJson(response, 200, admin.status());
      },
    },
    {
      method: 'DELETE',
      path: '/drain',
      access: 'admin',
      async handle(_request, response) {
        await admin.drain.request('serving');
        await admin.drain.apply();
        sendJson(response, 200, admin.status());
      },
    },
  ];
}
