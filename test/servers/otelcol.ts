// An OpenTelemetry Collector, built from its Go modules with otelcol/main.go.
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cached, go } from './support/install.ts';

const VERSION = 'v0.165.0';
const MODULES = [
  ...[
    'otelcol',
    'service',
    'receiver/otlpreceiver',
    'exporter/otlpexporter',
    'exporter/otlphttpexporter',
  ].map((path) => `${path} ${VERSION}`),
  'confmap/provider/fileprovider v1.71.0',
];

/** Gives the program's path. */
export async function install() {
  if (process.env.WEIR_TEST_OTELCOL) return process.env.WEIR_TEST_OTELCOL;
  const built = await cached(`otelcol-${VERSION}`, async (directory) => {
    const requirements = MODULES.map((module) => `require go.opentelemetry.io/collector/${module}\n`);
    writeFileSync(join(directory, 'go.mod'), `module otelcol\ngo 1.26.0\n${requirements.join('')}`);
    copyFileSync(join(import.meta.dirname, 'otelcol/main.go'), join(directory, 'main.go'));
    await go(['build', '-mod=mod', '-trimpath', '-o', 'otelcol', '.'], directory);
  });
  return join(built, 'otelcol');
}
