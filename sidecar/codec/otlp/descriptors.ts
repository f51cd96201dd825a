// The schema as FileDescriptorProtos, one for each package, for gRPC reflection.
import { WireWriter } from '../protobuf/writer.ts';
import { type FieldRow, jsonNameOf, PACKAGES, type Package } from './schema.ts';
import { SIGNALS } from './signal.ts';

/** FieldDescriptorProto.Type */
const TYPES: Record<string, number> = {
  double: 1,
  int64: 3,
  uint64: 4,
  fixed64: 6,
  fixed32: 7,
  bool: 8,
  string: 9,
  message: 11,
  bytes: 12,
  id: 12,
  traceId: 12,
  spanId: 12,
  uint32: 13,
  enum: 14,
  sfixed64: 16,
  sint32: 17,
};

export function otlpDescriptors(): Buffer[] {
  return Object.entries(PACKAGES).map(([name, content]) => fileDescriptor(name, content));
}

function fileName(packageName: string): string {
  return `${packageName.replaceAll('.', '/')}.proto`;
}

function packageOf(typeName: string): string | undefined {
  return Object.keys(PACKAGES).find(
    (name) => PACKAGES[name].messages[typeName] ?? PACKAGES[name].enums?.[typeName],
  );
}

function fileDescriptor(name: string, { messages, enums = {} }: Package): Buffer {
  const file = new WireWriter().text(1, fileName(name)).text(2, name).text(12, 'proto3');
  const used = Object.values(messages).flatMap((rows) => rows.map(([, , type]) => packageOf(type) ?? name));
  for (const other of new Set(used)) if (other !== name) file.text(3, fileName(other));
  for (const [message, rows] of Object.entries(messages)) file.delimited(4, messageDescriptor(message, rows));
  for (const [enumName, values] of Object.entries(enums)) {
    const descriptor = new WireWriter().text(1, enumName);
    for (const [number, value] of values.entries()) {
      descriptor.delimited(2, new WireWriter().text(1, value).unsigned(2, number).finish());
    }
    file.delimited(5, descriptor.finish());
  }
  for (const { word } of SIGNALS.filter((signal) => signal.package === name)) {
    const prefix = `.${name}.Export${word}Service`;
    const method = new WireWriter()
      .text(1, 'Export')
      .text(2, `${prefix}Request`)
      .text(3, `${prefix}Response`);
    file.delimited(6, new WireWriter().text(1, `${word}Service`).delimited(2, method.finish()).finish());
  }
  return file.finish();
}

function messageDescriptor(name: string, rows: FieldRow[]): Buffer {
  const message = new WireWriter().text(1, name);
  // An optional field is described as a choice of one.
  const choices: string[] = [];
  for (const [number, fieldName, type, rule] of rows) {
    const field = new WireWriter().text(1, fieldName).unsigned(3, number).text(10, jsonNameOf(fieldName));
    field.unsigned(4, rule === 'repeated' ? 3 : 1);
    const home = packageOf(type);
    if (!home) field.unsigned(5, TYPES[type]);
    else
      field
        .unsigned(5, PACKAGES[home].messages[type] ? TYPES.message : TYPES.enum)
        .text(6, `.${home}.${type}`);
    if (rule === 'oneof' || rule === 'optional') {
      const choice = rule === 'oneof' ? 'choice' : `_${fieldName}`;
      if (!choices.includes(choice)) choices.push(choice);
      field.unsigned(9, choices.indexOf(choice));
    }
    message.delimited(2, field.finish());
  }
  for (const choice of choices) message.delimited(8, new WireWriter().text(1, choice).finish());
  return message.finish();
}
