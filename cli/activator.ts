import { startActivator } from '../operator/activator/main.ts';
import { runDaemon } from './daemon.ts';
import { createLogger, type LogOptions } from './logger.ts';

interface Flags extends LogOptions {
  bind: string;
  watchNamespace?: string;
  connections: number;
  pipelineConnections: number;
  holdSeconds: number;
}

export function activator(flags: Flags): Promise<never> {
  const logger = createLogger(flags);
  return runDaemon(logger, () =>
    startActivator({
      bindAddress: flags.bind,
      watchNamespace: flags.watchNamespace,
      connectionsMax: flags.connections,
      pipelineConnectionsMax: flags.pipelineConnections,
      holdMs: flags.holdSeconds * 1000,
      logger,
    }),
  );
}
