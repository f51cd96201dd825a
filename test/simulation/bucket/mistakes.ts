// Wrong variants of the protocol, planted in the source as it loads, to show that the simulator can fail.
import { registerHooks } from 'node:module';

type Edit = [file: string, right: string, wrong: string];

export const MISTAKES: Record<string, Edit[]> = {
  'no-check': [['uploader.ts', 'await this.#options.ownership.check();', '']],
  'note-after-check': [
    [
      'uploader.ts',
      'const position = this.#storedPosition;\n    await this.#options.ownership.check();',
      'await this.#options.ownership.check();\n    const position = this.#storedPosition;',
    ],
  ],
  'read-before-claim': [
    ['ownership.ts', 'end: await findEnd(requests, ordinal, seen.head)', 'end'],
    [
      'ownership.ts',
      'const epoch = seen',
      'const end = await findEnd(requests, ordinal, seen.head), epoch = seen',
    ],
  ],
  'delete-before-floor': [
    [
      'cleaner.ts',
      'await storeFloor();',
      'await sweepChunks(requests, ownership.ordinal, { ...ownership.head, floor }); await storeFloor();',
    ],
  ],
};

/** Call it before anything of the bucket is imported. */
export function plant(name: string) {
  const edits = MISTAKES[name];
  if (!edits) throw new Error(`the mistakes are ${Object.keys(MISTAKES).join(', ')}`);
  registerHooks({
    load(url, context, next) {
      const loaded = next(url, context);
      for (const [file, right, wrong] of edits) {
        if (!url.endsWith(`/sidecar/bucket/${file}`)) continue;
        const source = Buffer.from(loaded.source as Uint8Array).toString();
        if (!source.includes(right)) throw new Error(`${file} no longer has the line that "${name}" changes`);
        loaded.source = source.replace(right, wrong);
      }
      return loaded;
    },
  });
}
