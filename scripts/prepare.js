// npm runs this after an install in a checkout, before `npm pack`, and twice in its own clone of a git URL.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { basename, join } from 'node:path';
import { root } from './files.js';

const {
  npm_config_global: global,
  npm_config_global_prefix: prefix = '',
  npm_package_name: name = '',
} = process.env;

/**
 * For `npm install --global GIT_URL`, npm passes --global on to the install inside its clone. That fetches no
 * dependencies, and leaves a link to the clone, which is about to be deleted, where the package is to be unpacked.
 */
function removeLinkToClone() {
  const target = join(prefix, 'lib/node_modules', name);
  if (!existsSync(target) || realpathSync(target) !== realpathSync(root)) return;
  unlinkSync(target);
  mkdirSync(target);
}

function installTools() {
  const flags = [
    '--global=false',
    '--dry-run=false',
    `--prefix=${root}`,
    '--include=dev',
    '--ignore-scripts',
  ];
  execFileSync('npm', ['ci', ...flags, '--no-audit', '--no-fund'], { cwd: root, stdio: ['ignore', 2, 2] });
}

const inClone = basename(root).startsWith('git-clone');
// npm always runs this again before it packs the clone, so the install inside it need not build.
const inInnerInstall = inClone && process.env._PACOTE_NO_PREPARE_ !== undefined;
if (!inInnerInstall) {
  if (inClone && global === 'true') removeLinkToClone();
  if (!existsSync(join(root, 'node_modules/typescript'))) installTools();
  await import('./build.js');
}
