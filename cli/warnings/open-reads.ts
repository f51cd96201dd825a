import type { Problem } from '../../crds/checks.ts';
import type { PipelineSpec } from '../../crds/pipeline.ts';

const LOOPBACK = /^(localhost|::1|127\.[\d.]+)$/;

/** Without `bindAddress`, the file may be for a cluster, where every source listens on all addresses. */
export function* openReadWarnings(
  { sources }: PipelineSpec,
  bindAddress: string | undefined,
): Generator<Problem> {
  if (bindAddress !== undefined && LOOPBACK.test(bindAddress)) return;
  for (const [index, { http, tokens }] of sources.entries()) {
    if (!http || tokens || http.tls?.clientCa || http.routes?.includes('tail') === false) continue;
    const where = bindAddress === undefined ? 'in a cluster, or with --bind, ' : '';
    const message =
      `${where}anyone who can reach port ${http.port} can read every record at /v1/tail: ` +
      'set `tokens`, or leave `tail` out of `routes`';
    yield { path: ['sources', index, 'http'], message };
  }
}
