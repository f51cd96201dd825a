// One node of OpenSearch with no login. It takes a long time to start, so share one.
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Scope } from '../support/weir.ts';
import { conda } from './support/install.ts';
import { type Server, startServer } from './support/server.ts';

const JAVA_VERSION_MIN = 21;
const JAVA_HOMES = '/usr/lib/jvm';

async function javaHome() {
  const recent = (existsSync(JAVA_HOMES) ? readdirSync(JAVA_HOMES) : []).find((name) => {
    const release = join(JAVA_HOMES, name, 'release');
    const version = existsSync(release) && /^JAVA_VERSION="(\d+)/m.exec(readFileSync(release, 'utf8'))?.[1];
    return Number(version) >= JAVA_VERSION_MIN;
  });
  return recent ? join(JAVA_HOMES, recent) : join(await conda(`openjdk=${JAVA_VERSION_MIN}`), 'lib/jvm');
}

export async function install() {
  const home = join(await conda('opensearch=3.5.0', '--no-deps'), 'libexec/opensearch');
  mkdirSync(join(home, 'plugins'), { recursive: true });
  return { home, java: await javaHome() };
}

// oxlint-disable-next-line typescript/no-explicit-any -- each route answers in a shape of its own
export async function call({ address }: Server, method: string, path: string, body?: object): Promise<any> {
  const response = await fetch(`http://${address}/${path}`, {
    method,
    headers: { 'content-type': 'application/json' },
    body: body && JSON.stringify(body),
  });
  if (!response.ok) throw new Error(`${method} ${path}: ${await response.text()}`);
  return response.json();
}

export const startOpenSearch = (scope: Scope) =>
  startServer(scope, {
    name: 'opensearch',
    ports: 2,
    unprivileged: true,
    async prepare({ ports, directory }) {
      const { home, java } = await install();
      const config = join(directory, 'config');
      cpSync(join(home, 'config'), config, { recursive: true });
      // Its own options write a log of collections into the installation.
      const options = readFileSync(join(config, 'jvm.options'), 'utf8').split('\n');
      const kept = options.filter(
        (line) => !/gc\b.*log|log.*gc|HeapDump|ErrorFile|PreTouch|^-Xm/i.test(line),
      );
      const small = ['-Xms512m', '-Xmx512m', '-XX:TieredStopAtLevel=1'];
      writeFileSync(join(config, 'jvm.options'), [...kept, ...small].join('\n'));
      const settings = {
        'network.host': '127.0.0.1',
        'http.port': ports[0],
        'transport.port': ports[1],
        'discovery.type': 'single-node',
        'path.data': join(directory, 'indexes'),
        'path.logs': join(directory, 'logs'),
        'cluster.routing.allocation.disk.threshold_enabled': false,
      };
      writeFileSync(join(config, 'opensearch.yml'), JSON.stringify(settings));
      return {
        file: join(home, 'bin/opensearch'),
        args: [],
        env: { OPENSEARCH_JAVA_HOME: java, OPENSEARCH_PATH_CONF: config, OPENSEARCH_TMPDIR: directory },
      };
    },
    ready: (server) => call(server, 'GET', '_cluster/health?wait_for_status=yellow&timeout=1s'),
  });
