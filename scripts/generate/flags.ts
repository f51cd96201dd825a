// Writes docs/reference/flags.md from the definitions that `--help` prints.
import type { Argument, Command, Option } from 'commander';
import { createProgram } from '../../cli/program.ts';
import { plain, table } from './markdown.ts';

const INTRODUCTION = `# Commands and flags

<!-- Generated from cli/commands/ by \`npm run generate\`. -->

This page lists every command with its flags, as \`--help\` does. [The \`weir\` command](commands.md) explains how to install it and how the commands behave.`;

const pathOf = (command: Command): string =>
  command.parent ? `${pathOf(command.parent)} ${command.name()}` : command.name();

function row(name: string, input: Argument | Option, variable?: string, required?: boolean): string[] {
  const value = input.defaultValueDescription ?? (input.defaultValue as string | number | undefined);
  const defaults = [variable && `$${variable}`, value].filter((each) => each !== undefined);
  const choices = input.argChoices?.map((choice) => `\`${choice}\``).join(', ');
  return [
    `\`${name}\``,
    required ? 'required' : defaults.map((each) => `\`${each}\``).join(', or '),
    plain(input.description) + (choices ? ` (${choices})` : ''),
  ];
}

function examplesOf(command: Command): string[] {
  let help = '';
  command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
  const examples = help.split('\nExamples:\n')[1]?.replace(/^ {2}/gm, '').trim();
  return examples ? [`\`\`\`sh\n${examples}\n\`\`\``] : [];
}

function sections(command: Command, level: string): string[] {
  const opening = [`${level} ${pathOf(command)}`, plain(command.description())];
  if (command.commands.length > 0)
    return [...opening, ...command.commands.flatMap((each) => sections(each, `${level}#`))];
  const rows = [
    ...command.registeredArguments.map((each) =>
      row(`<${each.name()}>${each.variadic ? '...' : ''}`, each, undefined, each.required),
    ),
    ...command.options.map((each) => row(each.flags, each, each.envVar, each.mandatory)),
  ];
  return [...opening, ...examplesOf(command), table(['Argument or flag', 'Default', 'Meaning'], rows)];
}

export function flagsPage(): string {
  const { commands } = createProgram();
  const overview = commands.map((command) => [
    `[\`weir ${command.name()}\`](#weir-${command.name()})`,
    plain(command.summary()),
  ]);
  const parts = [
    INTRODUCTION,
    table(['Command', 'Use it to'], overview),
    ...commands.flatMap((command) => sections(command, '##')),
  ];
  return `${parts.join('\n\n')}\n`;
}
