// Writes the files that come from the code: the CRD, the JSON Schema, and the pages of fields, flags and metrics.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { generatedFiles } from './generate/files.ts';

for (const [path, content] of Object.entries(generatedFiles())) {
  const file = join(import.meta.dirname, '..', path);
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, content);
}
