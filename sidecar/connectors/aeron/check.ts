import { lookup } from 'node:dns/promises';
import { splitAddress } from '../../base/address.ts';
import type { CheckSink } from '../../sdk/check.ts';

/** A subscriber would take any handshake for a new publication, so none is made. */
export const checkSink: CheckSink<'aeron'> = async ({ aeron: { address } }) => {
  const { host } = splitAddress(address);
  return `${host} is ${(await lookup(host)).address}; whether a subscriber listens there was not tried`;
};
