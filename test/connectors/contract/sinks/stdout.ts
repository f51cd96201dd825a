import type { SinkFixture } from '../fixture.ts';

export default ((_scope, weir) => ({
  spec: { stdout: {} },
  stored: () => weir.stdout,
  fail: () => weir.process.stdout?.destroy(),
})) satisfies SinkFixture;
