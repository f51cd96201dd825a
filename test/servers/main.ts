// node test/servers/main.ts [NAME...]: installs those servers, or all, so that no test has to wait for one.
// Each other file here is one server, and exports `install`. With --print, it prints what that gives.
import { readdirSync } from 'node:fs';
import { parseArgs } from 'node:util';

const known = readdirSync(import.meta.dirname)
  .filter((file) => file.endsWith('.ts') && file !== 'main.ts')
  .map((file) => file.slice(0, -'.ts'.length));
const { values, positionals: wanted } = parseArgs({
  options: { print: { type: 'boolean' } },
  allowPositionals: true,
});

const unknown = wanted.find((name) => !known.includes(name));
if (unknown) {
  console.error(`no server is called ${unknown}; there are ${known.join(', ')}`);
  process.exit(2);
}
for (const name of wanted.length > 0 ? wanted : known) {
  const installed = await (await import(`./${name}.ts`)).install();
  if (values.print) console.log(installed);
}
