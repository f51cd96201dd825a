// Weir and its rivals in alternating runs: the server on one core, the load on another.
import { execFileSync, spawnSync } from 'node:child_process';
import { readdirSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { drawChart } from './harness/chart.ts';
import { LOAD_CORE } from './harness/process.ts';
import { formatResult, type Result, summarize } from './harness/report.ts';
import type { Contender, Row, Sample } from './harness/row.ts';
import { peerCommand, Run, settingOf } from './harness/run.ts';

const USAGE = `usage: npm run bench -- [ROW...] [--all] [--runs 3] [--seconds 5] [--json FILE] [--chart FILE.svg] [--against DIR]
--against compares this checkout with another, which is built, in place of the rivals.
A ROW is a name below, or the start of one. It needs Linux, two cores, taskset and wrk.`;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    all: { type: 'boolean' },
    help: { type: 'boolean' },
    runs: { type: 'string', default: '3' },
    seconds: { type: 'string', default: '5' },
    json: { type: 'string' },
    against: { type: 'string' },
    chart: { type: 'string' },
  },
});

async function loadRows(): Promise<Row[]> {
  const directory = join(import.meta.dirname, 'rows');
  const files = readdirSync(directory).filter((name) => name.endsWith('.ts'));
  const modules = await Promise.all(
    files.map((name) => import(join(directory, name)) as Promise<{ rows?: Row[] }>),
  );
  return modules.flatMap((module) => module.rows ?? []);
}

function isAvailable({ name, needs = [] }: Contender): boolean {
  const missing = needs.find((peer) => !peerCommand(peer));
  if (missing) console.log(`skipping ${name}: set ${settingOf(missing)} to its command`);
  return !missing;
}

let current: Run | undefined;

async function measure(row: Row): Promise<Result> {
  const [own] = row.contenders;
  const other = values.against === undefined ? undefined : { ...own, name: 'The other checkout' };
  const contenders = (other ? [own, other] : row.contenders).filter(isAvailable);
  const samples = new Map(contenders.map(({ name }): [string, Sample[]] => [name, []]));
  for (let turn = 0; turn < (row.slow ? 1 : Number(values.runs)); turn++) {
    for (const contender of contenders) {
      current = new Run(Number(values.seconds), contender === other ? values.against : undefined);
      try {
        samples.get(contender.name)?.push(await contender.measure(current));
      } finally {
        await current.close();
      }
    }
  }
  return summarize(other ? { ...row, target: undefined } : row, samples);
}

const known = await loadRows();
const isChosen = ({ name, slow }: Row): boolean =>
  positionals.length > 0
    ? positionals.some((start) =>
        known.some((row) => row.name === start) ? name === start : name.startsWith(start),
      )
    : values.all || !slow;
const rows = known.filter(isChosen);
if (values.help || rows.length === 0 || spawnSync('wrk', ['--version']).error) {
  console.log([USAGE, ...known.map(({ name, title }) => `  ${name.padEnd(24)} ${title}`)].join('\n'));
  process.exit(values.help ? 0 : 2);
}

for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => void Promise.resolve(current?.close()).finally(() => process.exit(130)));
}
execFileSync('taskset', ['-a', '-p', '-c', LOAD_CORE, `${process.pid}`]);
console.log(
  `${cpus().length} × ${cpus()[0].model}, Node ${process.version}; medians (least to most) of ${values.runs} runs\n`,
);
const results: Result[] = [];
for (const row of rows) {
  try {
    results.push(await measure(row));
    console.log(`${formatResult(results[results.length - 1])}\n`);
  } catch (error) {
    console.log(`${row.title} FAILED: ${(error as Error).message}\n`);
    process.exitCode = 1;
  }
}
if (values.json) writeFileSync(values.json, `${JSON.stringify(results, null, 2)}\n`);
if (values.chart) writeFileSync(values.chart, drawChart(results.filter(({ figures }) => figures.length > 1)));
