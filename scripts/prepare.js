// npm runs this after an install in a checkout, before `npm pack`, and twice in its own clone of a git URL.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import { root } from './files.js';

const installingInClone =
  basename(root).startsWith('git-clone') && process.env._PACOTE_NO_PREPARE_ !== undefined;

// npm passes --global on to the install inside its clone, which replaces the package with a link that soon dangles.
if (installingInClone && process.env.npm_config_global === 'true') {
  console.error('npm cannot build a git URL with --global. Use --prefix /opt/ballast alone, or npm pack.');
  process.exit(1);
}

// npm runs this again before it packs the clone, so the install inside it need not build.
if (!installingInClone) {
  if (!existsSync(join(root, 'node_modules/typescript'))) {
    const flags = [
      '--global=false',
      '--dry-run=false',
      `--prefix=${root}`,
      '--include=dev',
      '--ignore-scripts',
    ];
    execFileSync('npm', ['ci', ...flags, '--no-audit', '--no-fund'], { cwd: root, stdio: ['ignore', 2, 2] });
  }
  await import('./build.js');
}
