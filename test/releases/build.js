// Builds a commit of this repository, as whoever installed that release did.
import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { mustRun, PROJECT } from '#support/process.js';

const CACHE = join(PROJECT, 'node_modules/.cache/releases');
const THIS_FILE = fileURLToPath(import.meta.url);

const git = (...args) => mustRun(['git', '-C', PROJECT, ...args]);

/** The folder of the built tree. It is kept until the next `npm ci`. */
export async function buildCommit(commit) {
  const hash = (await git('rev-parse', '--verify', `${commit}^{commit}`)).trim();
  mkdirSync(CACHE, { recursive: true });
  // Test files that run at the same time need the same tree. The first builds it, and the others wait.
  await mustRun(['flock', CACHE, process.execPath, THIS_FILE, hash], { timeout: 900_000 });
  return join(CACHE, hash);
}

/** Whether every package that a tree locks is installed here, in the same place and version. */
function hasPackagesOf(tree) {
  const lockOf = (folder) => JSON.parse(readFileSync(join(folder, 'package-lock.json'), 'utf8')).packages;
  const ours = lockOf(PROJECT);
  return Object.entries(lockOf(tree)).every(
    ([path, { version }]) => path === '' || ours[path]?.version === version,
  );
}

async function buildUnlessCached(hash) {
  const tree = join(CACHE, hash);
  if (existsSync(join(tree, 'dist/.built'))) return;
  rmSync(tree, { recursive: true, force: true });
  mkdirSync(tree, { recursive: true });
  const inTree = (...argv) => mustRun(argv, { cwd: tree, timeout: 600_000 });
  await git('archive', `--output=${join(tree, 'source.tar')}`, hash);
  await inTree('tar', '-xf', 'source.tar');

  if (hasPackagesOf(tree)) symlinkSync(join(PROJECT, 'node_modules'), join(tree, 'node_modules'));
  else
    await inTree(
      'npm',
      'ci',
      '--include=dev',
      '--prefer-offline',
      '--ignore-scripts',
      '--no-audit',
      '--no-fund',
    );

  // Its types were checked when it was committed, and checking them is most of a build.
  const compiler = join(tree, 'compile');
  writeFileSync(compiler, '#!/bin/sh\nexec node_modules/.bin/tsc --noCheck\n', { mode: 0o755 });
  await inTree('env', `TSC=${compiler}`, process.execPath, 'scripts/build.js');
}

if (process.argv[1] === THIS_FILE) await buildUnlessCached(process.argv[2]);
