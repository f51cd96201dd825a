import { type SASLCustomAuthenticator, saslPlain, saslScramSha } from '@platformatic/kafka';
import { TIMER_MS_MAX } from '../../../../crds/units.ts';

const SESSION_MS_MAX = BigInt(TIMER_MS_MAX);

/**
 * The library's own login, with a long session made shorter. The library renews a session on a timer, and
 * one that is set too far ahead fires at once, so it would log in again without end.
 */
export const logIn: SASLCustomAuthenticator = (
  mechanism,
  connection,
  api,
  username = '',
  password = '',
  _token,
  callback,
) => {
  const done: typeof callback = (error, answer) => {
    if (answer && answer.sessionLifetimeMs > SESSION_MS_MAX) answer.sessionLifetimeMs = SESSION_MS_MAX;
    callback(error, answer);
  };
  if (mechanism === 'PLAIN') return saslPlain.authenticate(api, connection, username, password, done);
  const hash = mechanism === 'SCRAM-SHA-256' ? 'SHA-256' : 'SHA-512';
  saslScramSha.authenticate(api, connection, hash, username, password, saslScramSha.defaultCrypto, done);
};
