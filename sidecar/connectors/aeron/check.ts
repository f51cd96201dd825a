import { lookup } from 'node:dns/promises';
import type { CheckSink } from '../../sdk/check.ts';

/** A subscriber would take any handshake for a new publication, so none is made. */
export const checkSink: CheckSink<'aeron'> = async ({ aeron: { address } }) => {
  const host = address.slice(0, address.lastIndexOf(':')).replaceAll(/[[\]]/g, '');
  return `${host} is ${(await lookup(host)).address}; whether a subscriber listens there was not tried`;
};
