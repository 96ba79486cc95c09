// Uses a built tree, a release or today's, as its users do: by its commands and over HTTP.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { mustRun, run } from '#support/process.js';
import { shapeOf } from './shape.js';

export function manifestOf(tree) {
  return JSON.parse(readFileSync(join(tree, 'package.json'), 'utf8'));
}

/** The command line that starts `ballast`. */
export function programOf(tree) {
  return [process.execPath, join(tree, manifestOf(tree).bin.ballast)];
}

export function parseLines(text) {
  return text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
}

/** Runs commands against the daemon of a state folder. `shapes` collects the shape of what `json` has printed. */
export function clientOf(tree, stateDir, options) {
  const argv = (line) => [...programOf(tree), ...line.split(' '), '--state-dir', stateDir];
  const command = (line) => mustRun(argv(line), options);
  const shapes = new Set();
  const json = async (line) => {
    // A refused reload, or a finding of the doctor, is printed with a status of failure.
    const { stdout: text, stderr } = await run(argv(`${line} --json`), options);
    if (text === '') throw new Error(`${line} printed no JSON: ${stderr}`);
    const values = text.startsWith('{\n') ? [JSON.parse(text)] : parseLines(text);
    const name = /^(ha )?\w+/.exec(line)[0];
    for (const fact of shapeOf(...values)) shapes.add(`${name} ${fact}`);
    return values[0];
  };
  return { command, json, shapes };
}

/** The package's exports. */
export function libraryOf(tree) {
  return import(join(tree, manifestOf(tree).exports['.']));
}

/** The text of each JSON file in a state folder, by `prefix` and its name there. */
export function savedFiles(stateDir, prefix) {
  const names = readdirSync(stateDir, { recursive: true }).filter((name) => name.endsWith('.json'));
  return Object.fromEntries(
    names.map((name) => [join(prefix, name), readFileSync(join(stateDir, name), 'utf8')]),
  );
}

/** Labels whose values come from a fixed list, which queries match. */
const ENUMERATED_LABELS = new Set(['outcome', 'reason', 'result', 'role']);

/** The type of each metric, and each label of each series. */
export function metricsIn(text) {
  const types = [...text.matchAll(/^# TYPE (.*)/gm)].map(([, type]) => type);
  const series = [...text.matchAll(/^(\w+)(?:\{(.*)\})? /gm)].flatMap(([, name, labels = '']) => [
    name,
    ...[...labels.matchAll(/(\w+)="(?:[^"\\]|\\.)*"/g)].map(
      ([pair, label]) => `${name}{${ENUMERATED_LABELS.has(label) ? pair : label}}`,
    ),
  ]);
  return [...new Set([...types, ...series])].sort();
}

export function builtFiles(tree, ending) {
  const names = readdirSync(join(tree, 'dist'), { recursive: true }).filter((name) => name.endsWith(ending));
  return names.map((name) => join(tree, 'dist', name));
}

/** The status and type of each route's answer, as text and as JSON, and the shape of the JSON. */
export async function routesAt(authority, paths) {
  const facts = [];
  for (const path of paths) {
    for (const accept of ['*/*', 'application/json']) {
      const reply = await fetch(`http://${authority}${path}`, { headers: { accept } });
      const [type] = reply.headers.get('content-type').split(';');
      const text = await reply.text();
      facts.push(`${path} for ${accept}: ${reply.status} ${type}`);
      if (type === 'application/json')
        facts.push(...shapeOf(JSON.parse(text)).map((fact) => `${path} ${fact}`));
    }
  }
  return facts;
}
