import assert from 'node:assert/strict';
import { runCommand } from '../../support/command.ts';
import type { Scope, Weir } from '../../support/weir.ts';
import { SECRET_MARKER } from './fixture.ts';

/** On a starved machine, loading a client's library can take all the time that a check has. */
const ATTEMPTS_MAX = 3;

/** What `weir check --connect` finds for the source "in" or the sink "out". */
export async function assertConnects(scope: Scope, weir: Weir, name: string, expected: boolean) {
  const args = ['check', '--connect', '--json', '--data-dir', weir.dataDirectory, weir.file];
  for (let attempt = 1; attempt <= ATTEMPTS_MAX; attempt++) {
    const { stdout, stderr } = await runCommand(scope, args, undefined, weir.options.env);
    assert.ok(!(stdout + stderr).includes(SECRET_MARKER), 'a secret is shown');
    const { ok, message } = JSON.parse(stdout).connections.find(
      (each: { name: string }) => each.name === name,
    );
    if (!message.startsWith('no answer within')) return assert.equal(ok, expected, message);
  }
  assert.fail('the check never ended in time');
}
