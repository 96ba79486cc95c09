#!/usr/bin/env node
import { runProgram } from './exit.js';
import { main } from './ldirectord/main.js';

await runProgram('ldirectord', () => main(process.argv.slice(2)));
