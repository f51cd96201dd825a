import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { cgroupMemoryLimit, cpuQuota, memoryReader } from '../../../sidecar/flow/resources.ts';
import { type LoadSample, ScalingPressure } from '../../../sidecar/flow/scaling-pressure.ts';
import { scratchDirectory } from '../../support/weir.ts';

const IDLE: LoadSample = {
  atMs: 0,
  cpuBusyMs: 0,
  loopBusyMs: 0,
  acceptedRequests: 0,
  acceptedRecords: 0,
  acceptedBytes: 0,
  refusedRequests: 0,
  readRequests: 0,
  deliveredRecords: 0,
  subscribers: 0,
  backlogBytes: 0,
  lagRecords: 0,
  deferredRecords: 0,
  sinkBusy: 0,
  inFlight: 0,
};

function after60Seconds(at: (second: number) => Partial<LoadSample>) {
  const pressure = new ScalingPressure();
  for (let second = 0; second <= 60; second++) pressure.add({ ...IDLE, atMs: second * 1000, ...at(second) });
  return [pressure.dominant, Math.round(pressure.value)];
}

test('saturation of the CPU is timed from its start, and ends with one easy second', () => {
  const pressure = new ScalingPressure();
  let cpuBusyMs = 0;
  const seconds = [0, 1000, 950, 900, 500, 1000].map((busyMs, second) => {
    cpuBusyMs += busyMs;
    pressure.add({ ...IDLE, atMs: second * 1000, cpuBusyMs, acceptedRequests: second });
    return pressure.status().cpuSaturatedSeconds;
  });
  assert.deepEqual(seconds, [0, 1, 2, 3, 0, 1]);
});

test('any one part can drive it to the top', () => {
  assert.deepEqual(
    after60Seconds((s) => ({ cpuBusyMs: s * 1000, acceptedRequests: s })),
    ['cpu', 100],
  );
  assert.deepEqual(
    after60Seconds(() => ({ sinkBusy: 1 })),
    ['sinkConcurrency', 100],
  );
  assert.deepEqual(
    after60Seconds(() => ({ inFlight: 1 })),
    ['inFlight', 100],
  );
  assert.deepEqual(
    after60Seconds((s) => ({ refusedRequests: s, acceptedRequests: s })),
    ['refusals', 100],
  );
  assert.deepEqual(
    after60Seconds((s) => ({ acceptedBytes: s * 100, backlogBytes: s * 50 })),
    ['backlogGrowth', 100],
  );
  assert.deepEqual(
    after60Seconds(() => ({ lagRecords: 1e6 })),
    ['sourceLag', 100],
  );
});

test('CPU without work, a backlog that stands still and a load that has ended read as zero', () => {
  assert.equal(after60Seconds((s) => ({ cpuBusyMs: s * 1000, loopBusyMs: s * 1000 }))[1], 0);
  assert.equal(after60Seconds(() => ({ backlogBytes: 1e9 }))[1], 0);
  assert.equal(after60Seconds((s) => ({ sinkBusy: s < 20 ? 1 : 0 }))[1], 0);
});

test("a container's own cgroup, v1 or v2, gives memory without page cache, and the CPU quota", (t) => {
  const cgroup = (files: Record<string, string>) => {
    const root = scratchDirectory(t);
    for (const controller of ['cpu', 'memory']) mkdirSync(join(root, controller));
    for (const [name, text] of Object.entries(files)) writeFileSync(join(root, name), text);
    return root;
  };
  const stat = 'anon 100\nfile 9000\nshmem 20\nanon_thp 7\n';
  const v2 = cgroup({ 'cgroup.procs': `${process.pid}\n`, 'memory.stat': stat, 'cpu.max': '25000 100000\n' });
  assert.deepEqual([memoryReader(v2)(), cpuQuota(v2)], [120, 0.25]);
  const v1 = cgroup({
    'memory/cgroup.procs': `${process.pid}\n`,
    'memory/memory.stat': 'total_cache 9000\ntotal_rss 100\ntotal_rss_huge 7\ntotal_shmem 30\n',
    'cpu/cpu.cfs_quota_us': '50000\n',
    'cpu/cpu.cfs_period_us': '100000\n',
  });
  assert.deepEqual([memoryReader(v1)(), cpuQuota(v1)], [130, 0.5]);
  const shared = cgroup({
    'cgroup.procs': `1\n2\n3\n4\n${process.pid}\n`,
    'memory.stat': stat,
    'cpu.max': 'max 100000\n',
  });
  assert.ok(memoryReader(shared)() > 1e6, 'among other processes it counts itself');
  assert.ok(cpuQuota(shared) >= 1);

  // Under this quota Node counts one core.
  const fractional = cgroup({ 'cpu.max': '150000 100000\n' });
  assert.ok(
    cpuQuota(fractional, 1) >= Math.min(1.5, availableParallelism()) && cpuQuota(fractional, 1) <= 1.5,
  );
});

test("a parent cgroup's memory limit counts, in v1 and v2", (t) => {
  const root = scratchDirectory(t);
  const files = {
    'slice/memory.max': '3000\n',
    'slice/unit/memory.max': 'max\n',
    'slice/unit/memory.high': '5000\n',
    'memory/slice/memory.limit_in_bytes': '2000\n',
    'memory/slice/unit/memory.limit_in_bytes': '9223372036854771712\n',
  };
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), text);
  }
  const limits = ['0::/slice/unit\n', '4:memory:/slice/unit\n0::/\n', '0::/other\n', ''].map((membership) =>
    cgroupMemoryLimit(root, membership),
  );
  assert.deepEqual(limits, [3000, 2000, Infinity, Infinity]);
});
