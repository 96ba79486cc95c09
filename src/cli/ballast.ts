#!/usr/bin/env node
import { basename } from 'node:path';
import { keepEarlySignals, RESTART_VARIABLE } from '../util/early-signals.js';
import { COMMANDS, LINKS } from './commands.js';
import { runProgram } from './exit.js';

function usage(): string {
  const lines = [...COMMANDS].map(([name, { summary }]) => `  ${name.padEnd(12)}${summary}`);
  return [
    'Usage: ballast COMMAND [ARGUMENTS]\n',
    'A Linux Virtual Server director. CONFIG is an ldirectord.cf, a pybal.conf or a keepalived.conf.\n',
    'Commands:',
    ...lines,
    '\nRun "ballast COMMAND --help" for its arguments, or "ballast demo" to see it work.\n',
  ].join('\n');
}

async function main([name, ...args]: string[]): Promise<number> {
  if (name === 'help' && args[0] !== undefined) return main([...args, '--help']);
  const command = COMMANDS.get(name ?? '');
  if (command) return (await command.load()).main(args);
  if (name === '--version' || name === '-V' || name === 'version') {
    process.stdout.write(`${(await import('../util/version.js')).packageVersion()}\n`);
    return 0;
  }
  if (name === '--help' || name === '-h' || name === 'help') {
    process.stdout.write(usage());
    return 0;
  }
  if (name !== undefined) {
    const { didYouMean } = await import('../util/diagnostic.js');
    process.stderr.write(
      `ballast: unknown command ${JSON.stringify(name)}${didYouMean(name, [...COMMANDS.keys()])}\n\n`,
    );
  }
  process.stderr.write(usage());
  return 2;
}

if (process.env[RESTART_VARIABLE] !== undefined) keepEarlySignals();
const calledAs = basename(process.argv[1] ?? '');
const tool = LINKS.get(calledAs);
const args = process.argv.slice(2);
await runProgram(tool ? calledAs : 'ballast', async () => (tool ? (await tool()).main(args) : main(args)));
