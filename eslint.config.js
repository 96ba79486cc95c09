import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

const EDGES = ['checks', 'pools', 'dataplane', 'bgp', 'report'];

// The import rule of docs/architecture.md. `daemon` and `cli` may import anything, and all may import `util`.
// An entry is a whole folder, or one public file of a folder.
const MAY_IMPORT = {
  util: [],
  model: [],
  linux: ['model'],
  config: ['model'],
  ...Object.fromEntries(EDGES.map((edge) => [edge, ['model', 'linux']])),
  director: ['model'],
  heartbeat: ['model', 'linux'],
  cluster: ['model', 'linux', 'heartbeat/types'],
  control: ['model', 'heartbeat/types', 'heartbeat/clients', 'cluster/access'],
};
const FOLDERS = [...Object.keys(MAY_IMPORT), 'daemon', 'cli'];

/** Checks static, dynamic and type imports alike, by the folder that the path resolves to. */
const layers = {
  create(context) {
    const folderOf = (url) => /\/src\/([^/]+)\/(?!.*\/src\/)/.exec(url.pathname)?.[1];
    const file = new URL(`file://${context.filename}`);
    const from = folderOf(file);
    const inspect = ({ source }) => {
      if (typeof source?.value !== 'string') return;
      if (source.value === 'koffi' && from !== 'linux') {
        context.report({ node: source, message: 'Only src/linux may use the FFI.' });
      }
      if (!source.value.startsWith('.') || !(from in MAY_IMPORT)) return;
      const target = new URL(source.value, file);
      if (MAY_IMPORT[from].some((entry) => target.pathname.endsWith(`/src/${entry}.js`))) return;
      const to = folderOf(target);
      if (to !== from && to !== 'util' && FOLDERS.includes(to) && !MAY_IMPORT[from].includes(to)) {
        context.report({ node: source, message: `src/${from} may not import from src/${to}.` });
      }
    };
    return {
      ImportDeclaration: inspect,
      ImportExpression: inspect,
      ExportAllDeclaration: inspect,
      ExportNamedDeclaration: inspect,
    };
  },
};

export default typescript.config(
  { ignores: ['dist', '.tap', 'coverage', '**/generated'] },
  js.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { eqeqeq: 'error', 'no-eval': 'error', 'no-new-func': 'error', 'prefer-const': 'error' },
  },
  { files: ['src/**/assets/*.js', '**/*.browser.js'], languageOptions: { globals: globals.browser } },
  {
    files: ['src/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    plugins: { ballast: { rules: { layers } } },
    rules: {
      'ballast/layers': 'error',
      'no-restricted-properties': [
        'error',
        { object: 'URL', property: 'canParse', message: 'Use parseUrl.' },
      ],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-non-null-assertion': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
      // Synchronous back ends implement asynchronous interfaces.
      '@typescript-eslint/require-await': 'off',
    },
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/cli/**', 'src/model/load-module.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: 'ImportExpression:not([source.value=/^node:/])',
          message: 'Use loadModule: Node never tries a failed import() again.',
        },
      ],
    },
  },
);
