import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { until } from '../../test/support/wait.ts';
import { freePort } from '../../test/support/weir.ts';
import { LOAD_CORE, SERVER_CORE } from './process.ts';
import type { Run, Server } from './run.ts';

const TEMPORARY_PATHS = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];

export interface Nginx extends Server {
  /** How many requests it has had, besides those for this count. */
  requests(): Promise<number>;
}

async function startNginx(run: Run, cores: string, location: string, upstream = ''): Promise<Nginx> {
  const [port, directory] = [await freePort(), mkdtempSync(join(run.directory, 'nginx-'))];
  const file = join(directory, 'nginx.conf');
  writeFileSync(
    file,
    `daemon off; master_process off; pid ${directory}/pid; error_log stderr; events { worker_connections 4096; }
    http {
      ${TEMPORARY_PATHS.map((name) => `${name}_temp_path ${directory};`).join(' ')}
      access_log off; keepalive_requests 1000000000; client_max_body_size 0; client_body_buffer_size 64k; ${upstream}
      server { listen 127.0.0.1:${port}; location = /count { stub_status; } location / { ${location} } }
    }`,
  );
  const process = run.spawn(['nginx', '-e', 'stderr', '-c', file], cores);
  const url = `http://127.0.0.1:${port}`;
  let asked = 0;
  const requests = async (): Promise<number> => {
    const text = await (await fetch(`${url}/count`)).text();
    return Number(/^ \d+ \d+ (\d+)/m.exec(text)?.[1]) - ++asked;
  };
  await until('nginx listens', async () => (await requests()) === 0);
  return { process, port, url, requests };
}

/** Answers 204 to everything, on the load's core. */
export function startNginxSink(run: Run): Promise<Nginx> {
  return startNginx(run, LOAD_CORE, 'return 204;');
}

/** Passes each request on, with no disk, on the server's core. */
export function startNginxProxy(run: Run, sink: Server): Promise<Nginx> {
  const upstream = `upstream sink { server 127.0.0.1:${sink.port}; keepalive 256; keepalive_requests 1000000000; }`;
  const location = 'proxy_pass http://sink; proxy_http_version 1.1; proxy_set_header Connection "";';
  return startNginx(run, SERVER_CORE, location, upstream);
}
