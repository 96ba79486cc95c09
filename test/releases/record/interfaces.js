// Records what needs no daemon: the commands and their flags, the .proto files, and the package's exports.
import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import protobuf from 'protobufjs';
import { mustRun, run, temporaryFolder } from '#support/process.js';
import { pcsCommands } from '../internals.js';
import { builtFiles, libraryOf, manifestOf, programOf } from '../program.js';

/** The names under which the program stands in for another tool. */
const LINKS = ['ldirectord', 'pybal', 'pcs', 'cl_status', 'hb_standby', 'hb_takeover'];
/** The commands of `ballast ha` that are not pcs's. */
const HA_COMMANDS =
  'run check simulate standby takeover cl_status crm_attribute crm_master attrd_updater crm_node';
const DOCUMENTED_FILES = ['dist/control/control.proto'];

/** The subcommands, flags and choices that a help text lists. The names of arguments are only description. */
function listedIn(help) {
  const facts = [];
  let heading = '';
  for (const line of help.replace(/\n {5,}/g, ' ').split('\n')) {
    if (/^\S/.test(line)) heading = line;
    if (!/^ {2}\S/.test(line)) continue;
    const [term] = line.trim().split('  ');
    const choices = /\(choices: ((?:"[^"]*",? ?)+)/.exec(line)?.[1].match(/[^", ]+/g) ?? [];
    if (heading === 'Arguments:') facts.push(...choices);
    else if (!term.startsWith('-')) facts.push(...term.split(', ').map((words) => words.split(' ')[0]));
    for (const flag of term.startsWith('-') ? term.match(/(?<![\w-])--?[\w?-]+/g) : []) {
      facts.push(
        term.includes('<') ? `${flag} VALUE` : flag,
        ...choices.map((choice) => `${flag} ${choice}`),
      );
    }
  }
  return facts;
}

async function commandsOf(t, tree) {
  const [node, script] = programOf(tree);
  const folder = temporaryFolder(t);
  const { bin } = manifestOf(tree);
  for (const name of LINKS) symlinkSync(script, join(folder, name));
  for (const [name, path] of Object.entries(bin)) symlinkSync(join(tree, path), join(folder, name));
  const commands = listedIn(await mustRun([node, script, '--help'])).map((name) => `ballast ${name}`);
  const haCommands = HA_COMMANDS.split(' ').map((name) => `ballast ha ${name}`);
  const facts = [];
  for (const command of [...Object.keys(bin), ...LINKS, ...commands, ...haCommands]) {
    const [name, ...words] = command.split(' ');
    const { output } = await run([node, join(folder, name), ...words, '--help']);
    facts.push(...listedIn(output).map((entry) => `${command} ${entry}`));
  }
  return [...new Set([...facts, ...(await pcsCommands(tree)).map((line) => `ballast ha ${line}`)])].sort();
}

function* definitionsIn(namespace) {
  for (const each of namespace.nestedArray) {
    const name = each.fullName.slice(1);
    for (const { name: field, id, type, repeated, keyType } of each.fieldsArray ?? []) {
      yield `${name}.${field} = ${id}: ${repeated ? 'repeated ' : ''}${keyType ? `map of ${keyType} to ` : ''}${type}`;
    }
    for (const { name: method, requestType, responseType, responseStream } of each.methodsArray ?? []) {
      yield `${name}/${method}(${requestType}) returns ${responseStream ? 'stream ' : ''}${responseType}`;
    }
    for (const [value, number] of Object.entries(each.values ?? {})) yield `${name}.${value} = ${number}`;
    if (each.nestedArray) yield* definitionsIn(each);
  }
}

function protoOf(tree) {
  const roots = builtFiles(tree, '.proto').map(
    (path) => protobuf.parse(readFileSync(path, 'utf8'), { keepCase: true }).root,
  );
  return roots
    .flatMap((root) => [...definitionsIn(root)])
    .filter((line) => line.startsWith('ballast.'))
    .sort();
}

/** Only the declarations tell a public method from a private one. */
function publicMethodsOf(tree, className) {
  const texts = builtFiles(tree, '.d.ts').map((path) => readFileSync(path, 'utf8'));
  const [declaration] = new RegExp(`^export declare class ${className} .*?^}`, 'ms').exec(texts.join('\n'));
  return declaration.match(/(?<=^ {4})(?!constructor)\w+(?=[(<])/gm);
}

async function exportsOf(t, tree) {
  const library = await libraryOf(tree);
  const { exports } = manifestOf(tree);
  const methods = ['connect', 'connectHeartbeat'].flatMap((name) => {
    const client = library[name]({ stateDir: temporaryFolder(t) });
    client.close();
    return publicMethodsOf(tree, client.constructor.name).map((method) => `${name}().${method}`);
  });
  const declarations = readFileSync(join(tree, exports['.'].replace(/\.js$/, '.d.ts')), 'utf8');
  const types = [
    ...declarations.matchAll(/^export (?:type )?(?:\{([^}]*)\}|(?:interface|type) (\w+))/gm),
  ].flatMap(([, list, name]) => name ?? list.match(/\w+(?=\s*(?:,|$))/g));
  return [
    ...Object.keys(exports).map((path) => `entry ${path}`),
    ...DOCUMENTED_FILES.filter((path) => existsSync(join(tree, path))).map((path) => `file ${path}`),
    ...Object.entries(library).map(([name, value]) => `${typeof value} ${name}`),
    ...methods,
    ...types.map((name) => `type ${name}`),
  ].sort();
}

export async function record(t, tree) {
  return {
    'surface/commands.txt': await commandsOf(t, tree),
    'surface/proto.txt': protoOf(tree),
    'surface/exports.txt': await exportsOf(t, tree),
  };
}
