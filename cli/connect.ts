// `weir check --connect`: tries each source and sink of a valid pipeline, all at once.
import { dirname, resolve } from 'node:path';
import { SECRET_KINDS, type Secret } from '../crds/fields.ts';
import type { PipelineSpec } from '../crds/pipeline.ts';
import { Secrets } from '../sidecar/base/secrets.ts';
import { checkBucket } from '../sidecar/bucket/check.ts';
import { checkSink, checkSource } from '../sidecar/connectors/registry.ts';
import type { CheckContext } from '../sidecar/sdk/check.ts';

const CHECK_SECONDS_MAX = 15;

export interface ConnectOptions {
  bind: string;
  dataDir: string;
}

export interface Connection {
  role: 'source' | 'sink' | 'bucket';
  name: string;
  ok: boolean;
  message: string;
}

export async function tryConnections(
  file: string,
  spec: PipelineSpec,
  options: ConnectOptions,
): Promise<Connection[]> {
  const secrets = new Secrets(dirname(resolve(file)), process.env.WEIR_SECRETS_DIR);
  const controller = new AbortController();
  const timeout = Promise.withResolvers<never>();
  const timer = setTimeout(() => {
    timeout.reject(new Error(`no answer within ${CHECK_SECONDS_MAX} s`));
    controller.abort();
  }, CHECK_SECONDS_MAX * 1000);
  const { bucket } = spec.log;
  const { signal } = controller;
  const context = { secrets, signal, bindAddress: options.bind, dataDirectory: resolve(options.dataDir) };

  async function attempt<Spec>(
    role: Connection['role'],
    name: string,
    part: Spec,
    check: (part: Spec, context: CheckContext) => Promise<string>,
  ): Promise<Connection> {
    try {
      for (const secret of secretsIn(part)) secrets.read(secret);
      return { role, name, ok: true, message: await Promise.race([timeout.promise, check(part, context)]) };
    } catch (error) {
      const { message, code } = error as NodeJS.ErrnoException;
      // Control characters from a server must not reach the terminal.
      return { role, name, ok: false, message: (message || `${code}`).replaceAll(/\p{Cc}+/gu, ' ') };
    }
  }

  try {
    return await Promise.all([
      ...spec.sources.map((source) => attempt('source', source.name, source, checkSource)),
      ...spec.sinks.map((sink) => attempt('sink', sink.name, sink, checkSink)),
      ...(bucket ? [attempt('bucket', bucket.url, bucket, checkBucket)] : []),
    ]);
  } finally {
    clearTimeout(timer);
    secrets.close();
  }
}

/** A column may be named `env`, and a sink's `file` is an object: neither is a secret. */
function secretsIn(value: unknown): Secret[] {
  if (typeof value !== 'object' || value === null) return [];
  const fields = value as Record<string, unknown>;
  const isSecret = SECRET_KINDS.some((kind) =>
    kind === 'secretKeyRef' ? fields[kind] : typeof fields[kind] === 'string',
  );
  if (isSecret) return [fields as Secret];
  return Object.entries(fields).flatMap(([name, each]) => (name === 'columns' ? [] : secretsIn(each)));
}
