import { statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Logger } from 'pino';
import type { Pipeline } from '../../crds/pipeline.ts';
import { formatProblem } from '../../crds/read/parse.ts';
import { ignoredProxyWarning } from '../../sidecar/net/http/agent.ts';
import { type Daemon, runDaemon } from '../daemon.ts';
import { describeError } from '../errors.ts';
import { createLogger, type LogOptions } from '../logger.ts';
import { checkPipeline, readPipelineFile } from '../pipeline-file.ts';
import { version } from '../version.ts';
import { restartIfAdopted } from './restart.ts';
import { curlLine, localHost } from './try-it.ts';
import { FileWatcher, type OnEdit, type Reading } from './watch.ts';

const PROBLEMS_SHOWN_MAX = 5;

export interface RunOptions extends LogOptions {
  dataDir: string;
  bind: string;
  adminPort: number;
  replica?: number;
  threads?: number;
  memoryLimit?: number;
}

async function load(file: string, reading: Reading, options: RunOptions, logger: Logger): Promise<Pipeline> {
  if (typeof reading === 'string') throw new Error(reading);
  const result = await checkPipeline(reading, options.adminPort, options.bind);
  if (!result.problems) {
    for (const warning of result.warnings) logger.warn(formatProblem(file, warning));
    return result.pipeline;
  }
  const shown = result.problems.slice(0, PROBLEMS_SHOWN_MAX).map((problem) => formatProblem(file, problem));
  if (result.problems.length > shown.length) shown.push('"weir check" lists the rest');
  throw new Error(shown.join(' | '));
}

export function run(file: string, options: RunOptions): Promise<never> {
  const logger = createLogger(options);
  let watcher: FileWatcher | undefined;
  process.on('SIGHUP', () => watcher?.force());

  return runDaemon(logger, async (): Promise<Daemon> => {
    const bytes = await readPipelineFile(file);
    const pipeline = await load(file, bytes, options, logger);
    const proxyWarning = ignoredProxyWarning();
    if (proxyWarning) logger.warn(proxyWarning);
    const { startSidecar } = await import('../../sidecar/app/sidecar.ts');
    // A pipe can be read only once.
    const canReadAgain = file !== '-' && statSync(file, { throwIfNoEntry: false })?.isFIFO() !== true;
    let stopping = false;
    const restartOrThrow = (error: unknown): never => {
      if (canReadAgain && !stopping) restartIfAdopted(error, logger);
      throw error;
    };
    const sidecar = await startSidecar(pipeline, {
      dataDirectory: resolve(options.dataDir),
      configDirectory: dirname(resolve(file)),
      bindAddress: options.bind,
      adminPort: options.adminPort,
      replica: options.replica,
      threads: options.threads,
      memoryLimitBytes: options.memoryLimit,
      logger,
      version,
    }).catch(restartOrThrow);

    const { SinkOpenError } = await import('../../sidecar/sdk/sink.ts');
    let lastProblem: string | undefined;
    const applyEdit: OnEdit = async (reading, isRetry) => {
      try {
        await sidecar.reconfigure(await load(file, reading, options, logger));
        logger.info('read the edited pipeline file');
        return 'done';
      } catch (error) {
        const problem = describeError(error);
        sidecar.reportConfigError(problem);
        if (!isRetry || problem !== lastProblem) logger.error(`the edit was not applied: ${problem}`);
        lastProblem = problem;
        // The kubelet updates each volume by itself, so a Secret's new key can come after the edit that names it.
        return error instanceof SinkOpenError ? 'retry' : 'done';
      }
    };
    if (canReadAgain) watcher = new FileWatcher(file, bytes, applyEdit);

    logger.info(`the status page is at http://${localHost(options.bind)}:${options.adminPort}/`);
    const command = curlLine(pipeline.spec, options.bind);
    if (command) logger.info({ try: command }, 'ready for events; try one:');
    return {
      failure: sidecar.failure.catch(restartOrThrow),
      stop(): Promise<void> {
        stopping = true;
        watcher?.close();
        return sidecar.stop();
      },
    };
  });
}
