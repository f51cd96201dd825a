// Real syslog senders, and the whole job of shipping logs.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startRsyslog } from '../servers/rsyslog.ts';
import { queryLogs, startVictoriaLogs } from '../servers/victorialogs.ts';
import { runCommand } from '../support/command.ts';
import { exampleSpec, run } from '../support/connectors.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/wait.ts';
import { freePort, startWeir } from '../support/weir.ts';

const logger = (t, port, flags: string[], lines: string[]) =>
  run(
    t,
    'logger',
    ['--server', '127.0.0.1', '--port', `${port}`, '--tag', 'shop', ...flags],
    `${lines.join('\n')}\n`,
  );
const forward = (port, settings) =>
  `action(type="omfwd" target="127.0.0.1" port="${port}" ${settings} queue.type="LinkedList" action.resumeRetryCount="-1")`;
const COUNTED_5424 = 'protocol="tcp" TCP_Framing="octet-counted" template="RSYSLOG_SyslogProtocol23Format"';

test('logger and rsyslog give the same fields in each of their forms', async (t) => {
  const [port, receiver] = [await freePort(), await startReceiver(t)];
  const sources = ['tcp', 'udp'].map((protocol) => ({ name: protocol, syslog: { port, protocol } }));
  await startWeir(t, { sources, sinks: [{ name: 'out', http: { url: receiver.url } }] });
  const forms = [COUNTED_5424, 'protocol="tcp"', 'protocol="udp" template="RSYSLOG_ForwardFormat"'];
  const rsyslog = await startRsyslog(
    t,
    forms.map((settings) => forward(port, settings)),
  );
  const common = ['--priority', 'local3.warning', '--id=42'];
  const flags = [
    ['--tcp'],
    ['--tcp', '--octet-count'],
    ['--tcp', '--rfc3164'],
    ['--udp'],
    ['--udp', '--rfc3164'],
  ];
  const message = 'café: [almost] full';
  for (const own of flags) await logger(t, port, [...common, ...own], [message]);
  await logger(t, rsyslog.port, [...common, '--tcp'], [message]);
  for (const record of await receiver.received(flags.length + forms.length)) {
    const { timestamp, hostname, structuredData: _, ...fields } = JSON.parse(record);
    const expected = {
      message,
      appName: 'shop',
      procId: '42',
      facility: 'local3',
      severity: 'warning',
      peer: '127.0.0.1',
    };
    assert.deepEqual(fields, expected);
    // RFC 3164 gives the machine's local time.
    assert.ok(hostname && Math.abs(Date.parse(timestamp) - Date.now()) < 15 * 3_600_000, record);
  }
});

test('the logs example gets every line from rsyslog into a store that is killed on the way', async (t) => {
  const [port, store] = [await freePort(), await startVictoriaLogs(t)];
  const spec = exampleSpec('ship-logs.yaml', { 5514: `${port}`, '127.0.0.1:9428': store.address });
  const weir = await startWeir(t, spec);
  const rsyslog = await startRsyslog(t, [forward(port, COUNTED_5424)]);
  const send = (part) => {
    const lines = Array.from(
      { length: 1000 },
      (_, n) => `level=${n % 2 ? 'debug' : 'warn'} msg="signed in" part=${part} n=${n} password=hunter2`,
    );
    return logger(t, rsyslog.port, ['--tcp'], [...lines, `plain text of part ${part}`]);
  };
  const hasWhole = async (part) =>
    new Set((await queryLogs(store, `part:${part}`)).map(({ n }) => n)).size === 500;

  await send('one');
  await until('the store has the first part', () => hasWhole('one'));
  await store.kill();
  await send('two');
  await until('the second part waits', async () => (await weir.status()).sinks[0].lagRecords >= 501);
  await store.start();
  await until('the store has the second part', () => hasWhole('two'));

  // This store says yes before it has synced, so it may have lost the first part. Weir still has it.
  const replay = await runCommand(t, [
    'replay',
    '--sink',
    'store',
    '--since',
    '1h',
    '--url',
    weir.adminUrl,
    '--data-dir',
    weir.dataDirectory,
  ]);
  assert.equal(replay.code, 0, replay.stderr);
  await until('the store has the first part again', () => hasWhole('one'));

  const all = await queryLogs(store, '*');
  assert.doesNotMatch(JSON.stringify(all), /hunter2|debug/i);
  assert.ok(all.some(({ _msg }) => _msg === 'plain text of part two'));
  const line = all.find(({ n, part }) => n === '998' && part === 'two');
  assert.equal(line?._msg, 'signed in');
  assert.match(JSON.stringify(line), /"shop"/);
  assert.equal((await weir.status()).deadLetters.records, 0);
});
