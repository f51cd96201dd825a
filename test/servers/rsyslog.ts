// Debian's rsyslog, which takes messages on a TCP port and forwards them.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Scope } from '../support/weir.ts';
import { debian } from './support/install.ts';
import { startServer } from './support/server.ts';

const PROGRAM = '/usr/sbin/rsyslogd';

export const install = () => debian(PROGRAM, 'rsyslog');

/** `actions` are more lines of rsyslog.conf. */
export const startRsyslog = (scope: Scope, actions: string[]) =>
  startServer(scope, {
    name: 'rsyslog',
    own: true,
    async prepare({ port, directory }) {
      await install();
      const input = ['module(load="imtcp")', `input(type="imtcp" address="127.0.0.1" port="${port}")`];
      const settings = `global(workDirectory="${directory}" processInternalMessages="off")`;
      const file = join(directory, 'rsyslog.conf');
      writeFileSync(file, [settings, ...input, ...actions, ''].join('\n'));
      return { file: PROGRAM, args: ['-n', '-iNONE', '-f', file] };
    },
  });
