// Serves the status page: everything that it needs comes from here, nothing from outside.
import { readFileSync } from 'node:fs';
import { extname, join } from 'node:path';
import type { AdminRoute } from '../route.ts';

const ROOT = join(import.meta.dirname, '../../..');
const PAGE = 'sidecar/admin/page';
/** `.js` once built; `.ts` in a run from source. */
const SCRIPT_SUFFIX = extname(import.meta.filename);

/** Served under `/page/` at their places in the tree, so that their imports of each other hold. */
const SCRIPTS = [
  'crds/units',
  ...['bucket-findings', 'event-pages', 'figures', 'findings', 'history'].map((name) => `${PAGE}/${name}`),
  ...['dom', 'flow', 'main', 'meters', 'plot'].map((name) => `${PAGE}/browser/${name}`),
  ...['actions', 'api', 'draw', 'main'].map((name) => `${PAGE}/browser/events/${name}`),
].map((path) => path + SCRIPT_SUFFIX);

const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; base-uri 'none'";

const read = (path: string): string => readFileSync(join(ROOT, path), 'utf8');

async function readScript(path: string): Promise<string> {
  return SCRIPT_SUFFIX === '.ts'
    ? (await import('node:module')).stripTypeScriptTypes(read(path))
    : read(path);
}

function route(
  path: string,
  contentType: string,
  content: () => string | Promise<string>,
  policy = POLICY,
): AdminRoute {
  return {
    method: 'GET',
    path,
    access: 'open',
    async handle(_request, response): Promise<void> {
      const body = await content();
      response.writeHead(200, {
        'content-type': `${contentType}; charset=utf-8`,
        'content-security-policy': policy,
        'x-content-type-options': 'nosniff',
        'cache-control': 'no-cache',
      });
      response.end(body);
    },
  };
}

const readPage = (name: string): string => read(`${PAGE}/${name}`).replace('main.ts', `main${SCRIPT_SUFFIX}`);

export function pageRoutes(): AdminRoute[] {
  return [
    route('/', 'text/html', () => readPage('index.html')),
    route('/events.html', 'text/html', () => readPage('events.html'), `${POLICY}; frame-ancestors 'none'`),
    route('/page/events.css', 'text/css', () => read(`${PAGE}/events.css`)),
    route('/page/style.css', 'text/css', () => read(`${PAGE}/style.css`)),
    route('/page/icon.svg', 'image/svg+xml', () => read(`${PAGE}/icon.svg`)),
    ...SCRIPTS.map((path) => route(`/page/${path}`, 'text/javascript', () => readScript(path))),
  ];
}
