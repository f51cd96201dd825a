// Server reflection. Its libraries cost more memory than the rest of the source, and load on first use.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { MethodDefinition, Server, ServerDuplexStream, ServiceDefinition } from '@grpc/grpc-js';
import { otlpDescriptors } from '../../codec/otlp/descriptors.ts';

const PROTO_DIRECTORY = join(import.meta.dirname, '../../../proto');
const PROTO_FILES = ['weir/v1/ingest.proto', 'grpc/health/v1/health.proto'];
const PATHS = ['v1', 'v1alpha'].map(
  (version) => `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`,
);

type Call = ServerDuplexStream<unknown, unknown>;
interface Loaded {
  definition: MethodDefinition<unknown, unknown>;
  serve(call: Call): void;
}

const loaded = new Map<string, Loaded>();

function load(path: string): Loaded {
  if (loaded.size === 0) {
    const require = createRequire(import.meta.url);
    const { loadSync } = require('@grpc/proto-loader') as typeof import('@grpc/proto-loader');
    const { ReflectionService } = require('@grpc/reflection') as typeof import('@grpc/reflection');
    const definitions = loadSync(PROTO_FILES, { includeDirs: [PROTO_DIRECTORY], keepCase: true });
    // The library reads nothing of a definition but its descriptors.
    const otlp = { fileDescriptorProtos: otlpDescriptors() } as (typeof definitions)[string];
    new ReflectionService({ ...definitions, otlp }).addToServer({
      addService({ ServerReflectionInfo: definition }: ServiceDefinition, { ServerReflectionInfo: serve }) {
        loaded.set(definition.path, { definition, serve: serve as Loaded['serve'] });
      },
    });
  }
  return loaded.get(path) as Loaded;
}

export function addReflection(server: Server): void {
  for (const path of PATHS) {
    const serve = (call: Call): void => {
      load(path).serve(call);
      // The library writes without waiting, so a client that reads no replies must not be read either.
      call.on('data', () => call.writableNeedDrain && call.pause()).on('drain', () => call.resume());
    };
    server.register(
      path,
      serve,
      (response) => load(path).definition.responseSerialize(response),
      (request) => load(path).definition.requestDeserialize(request),
      'bidi',
    );
  }
}
