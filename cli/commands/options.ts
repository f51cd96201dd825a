// Flags that several commands share, and readers for the values of flags.
import { networkInterfaces } from 'node:os';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { DURATION_PATTERN, SIZE_PATTERN, toBytes, toMilliseconds } from '../../crds/units.ts';

export function wholeNumber(least: number, most = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
    throw new InvalidArgumentError(`Expected a whole number ${range}.`);
  };
}

export const logOrdinal = wholeNumber(0, 999_999);

export const port = wholeNumber(1, 65535);

export function sizeOfAtLeast(least: string): (text: string) => number {
  return (text) => {
    if (SIZE_PATTERN.test(text) && toBytes(text) >= toBytes(least)) return toBytes(text);
    throw new InvalidArgumentError(`Expected a size such as 512Ki, 256Mi or 1Gi, of at least ${least}.`);
  };
}

export function milliseconds(text: string): number {
  if (text === '0') return 0;
  if (DURATION_PATTERN.test(text)) return toMilliseconds(text);
  throw new InvalidArgumentError('Expected a duration such as 500ms, 30s or 1h30m.');
}

export function encoding(label: string): string {
  try {
    return new TextDecoder(label).encoding;
  } catch {
    throw new InvalidArgumentError('Expected an encoding such as windows-1252, latin1 or shift_jis.');
  }
}

export function repeated<Value>(read: (text: string) => Value): (text: string, earlier?: Value[]) => Value[] {
  return (text, earlier = []) => [...earlier, read(text)];
}

/** Takes `host:port`, or a port alone, too. */
function baseUrl(text: string): string {
  const address = /^\d+$/.test(text) ? `127.0.0.1:${text}` : text;
  const url = URL.parse(address.includes('://') ? address : `http://${address}`);
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url.href;
  // Not an InvalidArgumentError, which would print the value and any password in it.
  throw new Error('--url must be an address such as http://127.0.0.1:4437');
}

const urlOption = (what: string, usual: string, variable: string): Option =>
  new Option('--url <url>', what).default(usual).env(variable).argParser(baseUrl);

export const sourceUrl = (): Option => urlOption('the http source', 'http://127.0.0.1:4437', 'WEIR_URL');

export const adminUrl = (): Option => urlOption('the admin port', 'http://127.0.0.1:9464', 'WEIR_ADMIN_URL');

export const sourceToken = (): Option => new Option('--token <token>', 'a bearer token').env('WEIR_TOKEN');

export const tokenFile = (): Option => new Option('--token-file <file>', 'read the token from this file');

export const unownedLog = (): Option =>
  new Option('--log <ordinal>', 'work on this log in the bucket, which no replica owns').argParser(
    wholeNumber(0),
  );

const INPUT_FORMATS = ['json', 'ndjson', 'csv', 'text', 'raw'] as const;
export type InputFormat = (typeof INPUT_FORMATS)[number];

export const inputFormat = (what: string): Option =>
  new Option('--format <format>', `${what}; detected unless given. raw is one record`).choices(INPUT_FORMATS);

export const json = (): Option => new Option('--json', 'print JSON');

export const dataDirectory = (what: string): Option =>
  new Option('--data-dir <dir>', what).default('./weir-data').env('WEIR_DATA_DIR');

/** For a command that calls the admin port with its token, on one replica or on all. */
export const withAdminOptions = (command: Command): Command =>
  command
    .addOption(
      new Option('--all-replicas', 'act on every replica of the pipeline').conflicts([
        'replica',
        'log',
        'after',
      ]),
    )
    .option('--replica <ordinal>', 'act on this replica, through the one at --url', wholeNumber(0))
    .addOption(adminUrl())
    .addOption(tokenFile())
    .addOption(dataDirectory('where to find the admin token'))
    .addOption(json());

/** `::` takes both families, but fails where IPv6 is switched off. A link-local address has a scope. */
function anyAddress(): string {
  const addresses = Object.values(networkInterfaces()).flatMap((each) => each ?? []);
  return addresses.some((each) => each.family === 'IPv6' && !each.internal && each.scopeid === 0)
    ? '::'
    : '0.0.0.0';
}

export const bind = (): Option =>
  new Option('--bind <address>', 'the address to listen on, or "any" for all of IPv4 and IPv6')
    .default('127.0.0.1')
    .argParser((text) => (text === 'any' ? anyAddress() : text));

export const logLevel = (): Option =>
  new Option('--log-level <level>', 'the least level to log')
    .choices(['debug', 'info', 'warn', 'error'])
    .default('info')
    .env('WEIR_LOG_LEVEL');

export const logFormat = (): Option =>
  new Option('--log-format <format>', 'text on a terminal, else json').choices(['json', 'text']);

export const examples = (...lines: string[]): string =>
  `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`;
