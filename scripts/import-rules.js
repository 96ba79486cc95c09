// The import rules of docs/architecture.md, as an ESLint plugin.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';
import { root } from './files.js';

const SOURCE = resolve(root, 'src');
/** Beside these, every folder may import `util`, and the `public` folder of any other. */
const MAY_IMPORT = {
  util: [],
  model: [],
  linux: ['model'],
  config: ['model'],
  director: ['model'],
  control: ['model', 'linux'],
  checks: ['model', 'linux'],
  pools: ['model', 'linux'],
  dataplane: ['model', 'linux'],
  bgp: ['model', 'linux'],
  vrrp: ['model', 'linux'],
  report: ['model', 'linux'],
  heartbeat: ['model', 'linux'],
  cluster: ['model', 'linux'],
};

function placeOf(path) {
  const [folder, below] = relative(SOURCE, path).split('/');
  return { folder, isPublic: below === 'public' };
}

function mayImport(from, to) {
  if (to.folder === 'util') return true;
  if (from.folder === 'util') return false;
  if (to.isPublic) return true;
  // What others may import must not bring the rest of its folder with it.
  if (from.isPublic) return to.folder === 'model' || to.folder === 'linux';
  if (to.folder === from.folder) return true;
  if (to.folder === 'cli') return false;
  return MAY_IMPORT[from.folder]?.includes(to.folder) ?? true;
}

const sourceOf = (importer, specifier) => resolve(dirname(importer), specifier).replace(/\.js$/, '.ts');

/** Calls back for static, dynamic and type imports alike. */
function forEachImport(visit) {
  const inspect = ({ source }) => typeof source?.value === 'string' && visit(source);
  return {
    ImportDeclaration: inspect,
    ImportExpression: inspect,
    ExportAllDeclaration: inspect,
    ExportNamedDeclaration: inspect,
  };
}

const layers = {
  create: (context) =>
    forEachImport((source) => {
      const from = placeOf(context.filename);
      if (source.value === 'koffi' && from.folder !== 'linux')
        context.report({ node: source, message: 'Only src/linux may use the FFI.' });
      if (!source.value.startsWith('.')) return;
      const to = placeOf(sourceOf(context.filename, source.value));
      if (to.folder !== '..' && !mayImport(from, to))
        context.report({
          node: source,
          message: `This part of src/${from.folder} may not import from src/${to.folder}.`,
        });
    }),
};

const importsByFile = new Map();

function importsOf(path) {
  if (!importsByFile.has(path)) {
    // The generated types of a .proto refer to each other as its messages do.
    const text = existsSync(path) && !path.includes('/generated/') ? readFileSync(path, 'utf8') : '';
    const specifiers = ts.preProcessFile(text).importedFiles.map(({ fileName }) => fileName);
    importsByFile.set(
      path,
      specifiers.filter((each) => each.startsWith('.')).map((each) => sourceOf(path, each)),
    );
  }
  return importsByFile.get(path);
}

/** A shortest chain of imports from one file to another. */
function chainBetween(start, goal) {
  const chains = new Map([[start, [start]]]);
  for (const [path, chain] of chains) {
    if (path === goal) return chain;
    for (const next of importsOf(path)) if (!chains.has(next)) chains.set(next, [...chain, next]);
  }
  return undefined;
}

const noCycle = {
  create: (context) =>
    forEachImport((source) => {
      const chain =
        source.value.startsWith('.') &&
        chainBetween(sourceOf(context.filename, source.value), context.filename);
      if (!chain) return;
      const names = chain.map((path) => relative(SOURCE, path));
      context.report({ node: source, message: `This import makes a circle: ${names.join(' > ')}.` });
    }),
};

export const importRules = { rules: { layers, 'no-cycle': noCycle } };
