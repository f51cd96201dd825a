import { relative, resolve } from 'node:path';
import { SOURCE_KINDS } from '../../../crds/connectors/registry.ts';
import { LineFile } from './line-file.ts';
import type { OpenSink } from '../../sdk/sink.ts';
import { lineSender } from '../../sdk/text-form.ts';

/** What Weir itself keeps in the data directory. */
const OWN_FILES =
  /^(admin-token|cursors|drain|identity|lock|reserve|[^/]*\.state)(\.new)?(\/|$)|\.(bookmarks|cursor|ids|letters|range|segment|state|waiting)(\.new)?$/;
/** Some are made only when first needed, and a file in the way would stop the next start. */
const OWN_FOLDERS = [
  'bucket',
  'damaged',
  'dead',
  'dedupe',
  'log',
  'ranges',
  'retry',
  'streams',
  ...Object.values(SOURCE_KINDS).flatMap(({ traits }) => traits.folder ?? []),
];

export const open: OpenSink<'file'> = async (spec, context) => {
  const { path, envelope } = spec.file;
  const { dataDirectory } = context;
  const absolute = resolve(dataDirectory, path);
  const inside = relative(dataDirectory, absolute);
  if (!inside.startsWith('../') && (OWN_FILES.test(inside) || OWN_FOLDERS.includes(inside))) {
    throw new Error(`${path} is a name that Weir uses for its own files: try a path under out/`);
  }
  const file = LineFile.acquire(absolute, dataDirectory);
  return {
    concurrency: 1,
    batchRecordsMax: 16_000,
    batchBytesMax: 2 * 1024 * 1024,
    ...lineSender(envelope, async (lines) => {
      await file.append(lines);
      return { outcome: 'delivered' };
    }),
    close: () => file.release(),
  };
};
