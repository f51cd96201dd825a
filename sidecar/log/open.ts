// Opens a data directory's log, by the table in recovery.ts.
import { join } from 'node:path';
import { TERM_COUNT } from './terms/frame.ts';
import { readIdentity, writeIdentity } from './identity.ts';
import { confirmTail, findTail, findTermsTail } from './recovery.ts';
import { randomId } from './runs.ts';
import { Segments } from './segments.ts';
import { HOLDS_ENTRY, MTU } from './stored-frame.ts';
import type { LogOptions } from './options.ts';
import { TermLog } from './term-log.ts';
import { unpackPosition } from './terms/terms.ts';

export async function openLog(options: LogOptions): Promise<TermLog> {
  const { dataDirectory, disk, logger } = options;
  const segments = new Segments(disk, join(dataDirectory, 'log'));
  const identity = readIdentity(disk, dataDirectory, segments);
  const store = options.termsStore(identity.id);
  let memory = store.find(identity.runId);
  const termsDurablePosition = memory
    ? unpackPosition(memory.terms.packedDurable, memory.terms.tailPosition)
    : 0;
  const tail = findTail(
    segments,
    identity.sessionId,
    Math.max(identity.durablePosition, termsDurablePosition),
  );
  if (tail.torn)
    logger.warn({ position: tail.position }, 'cut off a torn write that was never acknowledged as durable');

  await disk.makeDirectory(segments.directory);
  segments.removeUnfinished();
  await confirmTail(disk, segments, tail);

  const termsTailPosition = memory ? findTermsTail(memory.terms, tail.position) : tail.position;
  identity.durablePosition = tail.position;
  if (memory && (termsTailPosition > tail.position || memory.terms.termLength === options.termLength)) {
    // Kept in place, so that another crash, or a full disk, still loses nothing that they hold.
    const terms = memory.terms;
    // All that lies ahead: the crash may have cut short a claim, or the cleaning of old bytes.
    terms.zero(termsTailPosition, terms.cleanedPosition(tail.position) + TERM_COUNT * terms.termLength);
    terms.resetTail(termsTailPosition);
  } else {
    identity.runId = randomId();
    memory = store.create(identity.runId, options.termLength);
    const { sessionId } = identity;
    memory.terms.initialize({ initialTermId: 0, sessionId, streamId: HOLDS_ENTRY, mtu: MTU }, tail.position);
    // Only now that no terms depend on it: a write that fails halfway would disown them.
    await writeIdentity(disk, dataDirectory, identity);
  }

  const log = new TermLog(options, { identity, segments, store, memory });
  for (const [from, to] of tail.damage) log.reportDamage(from, to);
  await log.flush();
  return log;
}
