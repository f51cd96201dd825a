import type { Logger } from 'pino';
import type { Problem } from '../crds/checks.ts';
import type { PipelineSpec } from '../crds/pipeline.ts';

/** What goes into the objects that the operator makes for a pipeline. */
export interface ChildOptions {
  image: string;
  imagePullPolicy: string;
  imagePullSecrets: string[];
  /** The external scaler's host and port, as KEDA reaches it. */
  scalerAddress: string;
  clusterDomain: string;
  /** Set no user or group id, for a platform that assigns its own. */
  platformUserIds?: boolean | undefined;
}

export interface OperatorOptions extends ChildOptions {
  /** Names the operator's Lease and its key. */
  name: string;
  /** Where those two live. */
  namespace: string;
  /** The only namespace to serve. Default: all. */
  watchNamespace?: string | undefined;
  /** The labels of the activator's pods, which are in `namespace` too. */
  activatorSelector: string;
  bindAddress: string;
  scalerPort: number;
  adminPort: number;
  logger: Logger;
  /** Finds what the schema cannot, such as a bad expression, so that no pod gets a spec it cannot start on. */
  checkSpec: (spec: PipelineSpec) => Promise<Problem[]>;
}
