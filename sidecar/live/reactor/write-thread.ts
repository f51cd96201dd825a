// A thread of the reactor's pool: it makes the writes that it is lent, and reports what each returned.
import { workerData } from 'node:worker_threads';
import { READABLE, Watcher } from '../../linux/event-loop.ts';
import { clearEventFd, signalEventFd } from '../../linux/eventfd.ts';
import { send } from '../../linux/socket.ts';
import { DONE, POSTED, type WriteThreadData, WriteJobs, STOP } from './write-jobs.ts';

const { memory, postedFd, doneFd } = workerData as WriteThreadData;
const { control, fds, starts, ends, results, arena } = new WriteJobs(memory);

const watcher = new Watcher(() => {
  clearEventFd(postedFd);
  const state = Atomics.load(control, 0);
  if (state === STOP) return watcher.close();
  if (state !== POSTED) return;
  for (let job = 0; job < control[1]; job++) results[job] = send(fds[job], arena, starts[job], ends[job]);
  Atomics.store(control, 0, DONE);
  signalEventFd(doneFd);
});
if (!watcher.add(postedFd, 0, 0, READABLE)) throw new Error('cannot watch an eventfd');
signalEventFd(doneFd);
