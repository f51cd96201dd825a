/**
 * A name may move to a new address, and a connection that is always busy would never notice. So every
 * client leaves a connection of this age, once its request has ended, and looks the name up again.
 */
export const CONNECTION_AGE_MS_MAX = 45_000;

/** Below the 5 s after which many servers close an idle connection. */
export const IDLE_CONNECTION_MS = 4000;
