// OTLP exports for tests and benchmarks.
import { jsonToProtobuf } from '../../sidecar/codec/otlp/from-json.ts';
import { SIGNALS, type Signal } from '../../sidecar/codec/otlp/signal.ts';
import { protobufToJson } from '../../sidecar/codec/otlp/to-json.ts';
import { WireWriter } from '../../sidecar/codec/protobuf/writer.ts';

export const [LOGS, TRACES, METRICS] = SIGNALS;

export function toProtobuf(signal: Signal, json: object | string) {
  const bytes = Buffer.from(typeof json === 'string' ? json : JSON.stringify(json));
  const output = new WireWriter();
  jsonToProtobuf(signal, bytes, 0, bytes.length, output);
  return output.finish();
}

export function fromProtobuf(signal: Signal, bytes: Buffer) {
  return JSON.parse(protobufToJson(signal, bytes).toString());
}

/** The OTLP/JSON form of an export with one log record for each body. */
export function logsExport(bodies: string[]) {
  const logRecords = bodies.map((body, index) => ({
    timeUnixNano: `${1_790_000_000_000_000_001n + BigInt(index)}`,
    severityNumber: 9,
    severityText: 'INFO',
    body: { stringValue: body },
  }));
  const resource = { attributes: [{ key: 'service.name', value: { stringValue: 'shop' } }] };
  return { resourceLogs: [{ resource, scopeLogs: [{ scope: { name: 'checkout' }, logRecords }] }] };
}

export function logBodies(exported: ReturnType<typeof logsExport>) {
  return exported.resourceLogs
    .flatMap(({ scopeLogs }) => scopeLogs)
    .flatMap(({ logRecords }) => logRecords)
    .map(({ body }) => body.stringValue);
}
