/**
 * A name may move to a new address, and a connection that is always busy would never notice. So every
 * client leaves a connection of this age, once its request has ended, and looks the name up again.
 */
export const CONNECTION_AGE_MS_MAX = 45_000;
