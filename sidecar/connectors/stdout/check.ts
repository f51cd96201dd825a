import type { CheckSink } from '../../sdk/check.ts';

export const checkSink: CheckSink<'stdout'> = async () => 'there is nothing to connect to';
