import type { Logger } from 'pino';

/**
 * A replica whose log was adopted while it was silent claims the log back. All that it holds in memory is out
 * of date by then, so it starts afresh as after a crash, under the same process id. Returns if it cannot.
 */
export function restartIfAdopted(error: unknown, logger: Logger): void {
  if ((error as { byAdopter?: boolean } | undefined)?.byAdopter !== true || !process.execve) return;
  logger.warn(`${(error as Error).message} while this one was silent: starting again, to claim it back`);
  process.execve(process.execPath, [process.execPath, ...process.execArgv, ...process.argv.slice(1)]);
}
