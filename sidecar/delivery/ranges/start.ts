import type { Disk } from '../../disk/disk.ts';
import type { SidecarContext } from '../../sdk/context.ts';
import type { RangeSink } from '../../sdk/range-sink.ts';
import type { SenderParts } from '../contracts.ts';
import { PlanFile } from './plan.ts';
import { RangeSender } from './sender.ts';

export function startRangeSender(
  sink: RangeSink,
  parts: SenderParts,
  context: SidecarContext,
  disk: Disk,
): RangeSender {
  return new RangeSender({
    ...parts,
    sink,
    log: context.log,
    planFile: new PlanFile(disk, context.dataDirectory, parts.cursor.identity),
    demand: context.batchDemand,
    whenSafe: context.replicate,
  });
}
