// Debian's logrotate, for the file sink.
import { debian } from './support/install.ts';

const PROGRAM = '/usr/sbin/logrotate';

/** Gives the program's path. */
export const install = () => debian(PROGRAM, 'logrotate').then(() => PROGRAM);
