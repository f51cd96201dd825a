import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { pino } from 'pino';
import type { Head } from '../../../sidecar/bucket/head.ts';
import type { Ownership } from '../../../sidecar/bucket/ownership.ts';
import { Requests, StoreHealth } from '../../../sidecar/bucket/requests.ts';
import { listStateFiles } from '../../../sidecar/bucket/state/files.ts';
import {
  BLOCK_BYTES,
  encodeManifest,
  keysOf,
  readManifest,
  restoreState,
} from '../../../sidecar/bucket/state/manifest.ts';
import { StateCopy } from '../../../sidecar/bucket/state/state-copy.ts';
import { localDisk } from '../../../sidecar/disk/disk.ts';
import { SimulatedStore } from '../../simulation/bucket/store.ts';
import { SimulatedClock } from '../../simulation/clock.ts';
import { seeded } from '../../support/random.ts';
import { scratchDirectory } from '../../support/weir.ts';

const MAGIC = Buffer.from('WTST\x01\0\0\0', 'latin1');
const NAMES = ['cursors', 'dead/1.letters', 'dead/2.letters'];

function setUp(seed: number) {
  const random = seeded(seed);
  const clock = new SimulatedClock();
  const store = new SimulatedStore(random, clock);
  const health = new StoreHealth(pino({ level: 'silent' }));
  const link = store.connect({ stalledUntilMs: 0, after: clock.after });
  const requests = new Requests(
    { store: link, health, clock, now: clock.now, random: random.fraction },
    new AbortController().signal,
  );
  const head = { epoch: 1, spans: [{ epoch: 1, start: 0 }] } as Head;
  const open = (directory: string) =>
    new StateCopy(requests, { ordinal: 0, head } as Ownership, new Map(), localDisk, directory);
  return { random, clock, store, requests, head, open };
}

const contentsOf = (directory: string) =>
  new Map(listStateFiles(localDisk, directory).map((name) => [name, readFileSync(join(directory, name))]));

it('stores the files as they were at one instant, however they change during the upload', async (test) => {
  for (let seed = 1; seed <= 6; seed++) {
    const { random, clock, store, requests, head, open } = setUp(seed);
    const directory = scratchDirectory(test);
    mkdirSync(join(directory, 'dead'));
    const copy = open(directory);
    const length = () =>
      random.pick([100, 30_000, BLOCK_BYTES - MAGIC.length, 1.5 * BLOCK_BYTES, 5 * BLOCK_BYTES]);
    const change = () => {
      const path = join(directory, random.pick(NAMES));
      if (random.chance(0.1)) return localDisk.remove(path);
      const replaces = !localDisk.kindOf(path) || random.chance(0.3);
      const file = localDisk.open(replaces ? `${path}.new` : path, replaces ? 'create' : 'update');
      const bytes = Buffer.alloc(length(), random.bytes(7));
      if (replaces) file.write(MAGIC, 0, MAGIC.length, 0);
      const offset = random.pick([file.size(), MAGIC.length + length()]);
      if (random.chance(0.2)) file.truncate(offset);
      else file.write(bytes, 0, bytes.length, offset);
      if (replaces) localDisk.rename(`${path}.new`, path);
      file.close();
    };
    for (let round = 0; round < 5; round++) {
      change();
      const expected = contentsOf(directory);
      const copying = copy.copy(async (state) => void (head.state = state));
      for (let count = random.below(4); count > 0; count--) change();
      await clock.finish(copying.then(() => copy.deleteUnused()));
      const restored = scratchDirectory(test);
      const manifest = await clock.finish(readManifest(requests, head));
      await clock.finish(restoreState(requests, manifest, localDisk, restored));
      const found = contentsOf(restored);
      assert.deepEqual([...found.keys()], [...expected.keys()], `seed ${seed}`);
      for (const [name, bytes] of expected)
        assert.ok(bytes.equals(found.get(name) as Buffer), `${name}, seed ${seed}`);
      assert.deepEqual(new Set(store.objects.keys()), keysOf(head.state, manifest));
    }
    copy.close();
  }
});

it("leaves out a file sink's output, and keeps a long list of files out of the head", async (test) => {
  const { random, clock, requests, head, open } = setUp(1);
  const directory = scratchDirectory(test);
  writeFileSync(join(directory, 'events.ndjson'), 'WARN an event\n');
  writeFileSync(join(directory, 'admin-token'), MAGIC);
  for (let count = 0; count < 20; count++)
    writeFileSync(join(directory, `${count}`), Buffer.concat([MAGIC, random.bytes(8000)]));
  const copy = open(directory);
  await clock.finish(copy.copy(async (state) => void (head.state = state)));
  copy.close();
  assert.deepEqual(Object.keys(head.state ?? {}), ['key']);
  assert.equal((await clock.finish(readManifest(requests, head))).size, 20);
});

it('refuses a manifest that names a file outside the state', async () => {
  const { requests, head } = setUp(1);
  for (const name of ['../outside', '/outside', 'dead/../../outside', 'identity', 'log/0.segment']) {
    head.state = { inline: encodeManifest(new Map([[name, { base64: '' }]])).toString('base64') };
    await assert.rejects(readManifest(requests, head), /names a file that it may not/);
  }
});
