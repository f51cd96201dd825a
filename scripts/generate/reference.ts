// Writes docs/reference/fields.md: a table for each part of the resource, and one for each kind of source and sink.
import { pipelineStatus } from '../../crds/cluster.ts';
import { clientTls, secret, serverTls } from '../../crds/fields.ts';
import { pipelineSpec } from '../../crds/pipeline.ts';
import { DURATION_PATTERN, SIZE_PATTERN } from '../../crds/units.ts';
import { alternativesOf, type SchemaNode, toSchema } from './json-schema.ts';
import { plain, table } from './markdown.ts';

const INTRODUCTION = `# StreamPipeline reference

<!-- Generated from the schema in crds/ by \`npm run generate\`. -->

This page lists every field of a pipeline file. The same file runs with \`weir run\` and with \`kubectl apply\`:

\`\`\`yaml
apiVersion: weir.dev/v1alpha1
kind: StreamPipeline
metadata: { name: hello }
spec:
  sources: [{ name: web, http: { routes: [ingest] } }]
  sinks: [{ name: console, stdout: {} }]
\`\`\`

To have an editor complete the fields, start the file with [\`weir init\`](commands.md#weir-init), or point the editor at \`crds/streampipeline.schema.json\`.

A duration reads like \`500ms\`, \`30s\` or \`1h30m\`. A size is a number of bytes, or reads like \`512Ki\`, \`256Mi\` or \`10Gi\`.`;

/** Types that many fields share, described once. */
const SHARED = Object.entries({ secret, serverTls, clientTls }).map(([name, schema]) => ({
  name,
  node: toSchema(schema, 'draft-7'),
}));

function sharedName(node: SchemaNode): string | undefined {
  const fields = (each: SchemaNode) => Object.keys(each.properties ?? {}).join();
  return SHARED.find((shared) => fields(shared.node) === fields(node))?.name;
}

function typeOf(node: SchemaNode): string {
  const shared = sharedName(node);
  if (shared) return `[${shared}](#${shared.toLowerCase()})`;
  if (node.enum) return node.enum.map((value) => `\`${String(value)}\``).join(', ');
  if (node.anyOf)
    return node.anyOf.some((each) => each.pattern === SIZE_PATTERN.source) ? 'size' : 'quantity';
  if (node.pattern === DURATION_PATTERN.source) return 'duration';
  if (node.items) return `list of ${typeOf(node.items)}`;
  if (!node.properties && typeof node.additionalProperties === 'object') {
    return `map of ${typeOf(node.additionalProperties)}`;
  }
  const bounded = node.minimum !== undefined && (node.maximum ?? Infinity) < Number.MAX_SAFE_INTEGER;
  return bounded ? `${node.type}, ${node.minimum} to ${node.maximum}` : (node.type ?? 'any');
}

function rows(parent: SchemaNode, prefix: string, apart: string[]): string[][] {
  return Object.entries(parent.properties ?? {}).flatMap(([key, node]) => {
    const shown = JSON.stringify(node.default)?.replace(/^"(.*)"$/, '$1');
    const fallback = shown && shown !== '{}' && shown !== '[]' ? `\`${shown}\`` : '';
    const required = parent.required?.includes(key) ? 'required' : fallback;
    const row = [`\`${prefix}${key}\``, typeOf(node), required, plain(node.description ?? '')];
    const entry =
      !node.properties && typeof node.additionalProperties === 'object' && node.additionalProperties;
    const inner = node.items ?? (entry || node);
    if (apart.includes(key) || sharedName(inner)) return [row];
    return [row, ...rows(inner, `${prefix}${key}${node.items ? '[]' : entry ? '.*' : ''}.`, [])];
  });
}

function section(heading: string, node: SchemaNode, apart: string[] = []): string {
  const alternatives = alternativesOf(node).map((key) => `\`${key}\``);
  const fields = rows(node, '', apart);
  return [
    heading,
    node.description,
    alternatives.length > 0 && `Set exactly one of ${alternatives.join(', ')}.`,
    fields.length > 0 && table(['Field', 'Type', 'Default', 'Meaning'], fields),
  ]
    .filter(Boolean)
    .join('\n\n');
}

export function referencePage(): string {
  const spec = toSchema(pipelineSpec, 'draft-7');
  const lists = ['sources', 'steps', 'sinks'];
  const sections = [INTRODUCTION, section('## spec', spec, lists)];
  for (const list of lists) {
    const item = spec.properties?.[list].items ?? {};
    const kinds = Object.entries(item.properties ?? {}).filter(
      ([key, node]) => node.properties && alternativesOf(item).includes(key),
    );
    sections.push(
      section(
        `## ${list}`,
        item,
        kinds.map(([kind]) => kind),
      ),
      ...kinds.map(([kind, node]) => section(`### ${kind} ${list.slice(0, -1)}`, node)),
    );
  }
  sections.push(
    '## Shared types',
    ...SHARED.map(({ name, node }) => section(`### ${name}`, node)),
    section('## status', toSchema(pipelineStatus, 'draft-7')),
  );
  return `${sections.join('\n\n')}\n`;
}
