import { readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchDirectory } from '../../../support/weir.ts';
import type { SinkFixture } from '../fixture.ts';

export default ((scope) => {
  const folder = join(scratchDirectory(scope), 'out');
  const path = join(folder, 'events.ndjson');
  return {
    spec: { file: { path } },
    stored: () => readFileSync(path, 'utf8'),
    fail() {
      renameSync(folder, `${folder}.away`);
      writeFileSync(folder, 'a file in the way of the folder');
    },
    recover: () => rmSync(folder),
  };
}) satisfies SinkFixture;
