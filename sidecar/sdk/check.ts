// What `weir check --connect` asks of a connector.
import type { SinkKind, SinkSpecOf } from '../../crds/sink.ts';
import type { SourceKind, SourceSpecOf } from '../../crds/source.ts';
import type { SidecarContext } from './context.ts';

export interface CheckContext extends Pick<SidecarContext, 'secrets' | 'bindAddress' | 'dataDirectory'> {
  /** Aborts when the check has taken too long. */
  signal: AbortSignal;
}

/**
 * Tries the address and the login, and sends no record, commits nothing and makes nothing. Resolves to a
 * few words on what it found, and on what it could not try. A rejection fails the check, so its message
 * says what to mend, and holds no secret.
 */
type Check<Spec> = (spec: Spec, context: CheckContext) => Promise<string>;

export type CheckSource<Kind extends SourceKind> = Check<SourceSpecOf<Kind>>;
export type CheckSink<Kind extends SinkKind> = Check<SinkSpecOf<Kind>>;
