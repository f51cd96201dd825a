// Joins the search for events, and their replay, to the log and to delivery.
import type { EventDelivery } from '../../crds/events.ts';
import type { AdminRoute } from '../admin/route.ts';
import type { Delivery } from '../delivery/delivery.ts';
import { listWaiting } from '../delivery/retry-queue/service.ts';
import { localDisk } from '../disk/disk.ts';
import { Deliveries, type SinkRecords } from '../events/deliveries.ts';
import { ReplayJobs } from '../events/replay-jobs.ts';
import { Replays } from '../events/replays.ts';
import { eventRoutes } from '../events/routes.ts';
import { Scanner } from '../events/scanner.ts';
import { EventSearch } from '../events/search.ts';
import type { Engine } from '../ingress/engine.ts';
import type { SidecarContext } from '../sdk/context.ts';

/** A sink that waits this long to fill a batch would take hours over a replay that waited for each slice. */
const LONG_BATCH_WAIT_MS = 100;
const AHEAD_BYTES_MAX = 128 * 1024 * 1024;
const AHEAD_SHARE_OF_LOG = 1 / 16;

export interface Events {
  adminRoutes: AdminRoute[];
  replays: Replays;
}

function sinkRecordsOf({ ledger }: Engine, delivery: Delivery): SinkRecords {
  const { owed, deadLetterService } = delivery;
  const nameOf = (sink: string): string => ledger.named(sink)?.name ?? sink;
  return {
    nameOf,
    cursors: () => ledger.all,
    hasPassed: (cursor, { position, endPosition, index }) =>
      owed.hasTaken(cursor, position, endPosition, true) ||
      owed.skippedOf(cursor).some((place) => place.position === position && place.index === index),
    errorOf({ name }) {
      const { state, lastError } = delivery.health(name);
      return state === 'ok' ? undefined : lastError?.message;
    },
    async setAside(recordIds) {
      const ids = new Set(recordIds);
      const found: [string, EventDelivery][] = [];
      const countMax = ids.size * ledger.all.length;
      const { records } = await listWaiting(owed.queues(undefined), { ids }, undefined, countMax);
      for (const { id, sink, attempts, lastError, nextAttemptAt } of records) {
        found.push([id, { sink, state: 'waiting', attempts, lastError, nextAttemptAt }]);
      }
      const { letters } = await deadLetterService.list({ recordIds: ids }, 0, Math.max(countMax, 1));
      for (const { id, recordId, sink, reason } of letters) {
        if (recordId && sink)
          found.push([recordId, { sink: nameOf(sink), state: 'dead', reason, letter: id }]);
      }
      return found;
    },
  };
}

/** Call `replays.resume` once the sinks are configured. */
export function openEvents(engine: Engine, context: SidecarContext, delivery: Delivery): Events {
  const { log, ledger, ingress } = engine;
  const { dataDirectory, logger, replica } = context;
  const scanner = new Scanner(log, () => ingress.unsettled > 0);
  const deliveries = new Deliveries(scanner, sinkRecordsOf(engine, delivery));
  const aheadBytes = Math.min(AHEAD_BYTES_MAX, log.sizeBytes * AHEAD_SHARE_OF_LOG);
  const replays = new Replays(
    new ReplayJobs(log, localDisk, dataDirectory, logger),
    {
      log,
      scanner,
      input: ingress.intake({ ack: 'durable', skipSteps: true }),
      cursorNamed: (sink) => ledger.named(sink),
      aheadBytesOf: (sink) =>
        delivery.batchWaitMs(sink) >= LONG_BATCH_WAIT_MS && delivery.health(sink).state === 'ok'
          ? aheadBytes
          : 0,
    },
    replica.ordinal,
    logger,
  );
  const search = new EventSearch(log, scanner, deliveries, replica.ordinal);
  return { replays, adminRoutes: eventRoutes(search, replays) };
}
