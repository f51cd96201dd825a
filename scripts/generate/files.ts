import { stringify } from 'yaml';
import { customResourceDefinition } from './crd.ts';
import { flagsPage } from './flags.ts';
import { editorSchema } from './json-schema.ts';
import { metricsPage } from './metrics.ts';
import { referencePage } from './reference.ts';

/** The content of each generated file, by its path in the repository. */
export function generatedFiles(): Record<string, string> {
  // Kubernetes reads YAML 1.1, in which `on` and `no` are not strings.
  const yaml = stringify(customResourceDefinition(), {
    version: '1.1',
    lineWidth: 0,
    aliasDuplicateObjects: false,
  });
  const crd = `# Generated from the schema in crds/ by \`npm run generate\`.\n${yaml}`;
  return {
    'crds/streampipelines.yaml': crd,
    'charts/weir/files/streampipelines.yaml': crd,
    'crds/streampipeline.schema.json': `${JSON.stringify(editorSchema(), null, 2)}\n`,
    'docs/reference/fields.md': referencePage(),
    'docs/reference/flags.md': flagsPage(),
    'docs/reference/metrics.md': metricsPage(),
  };
}
