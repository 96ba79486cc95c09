// Installs the Debian and conda-forge packages that the system tests and benchmarks need.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const POLICY = '/usr/sbin/policy-rc.d';
const CONDA_FOLDER = '/var/cache/ballast-tests';

/** The names in these `packages.txt` files, of which some may be missing. */
export function listedPackages(paths) {
  const text = paths.filter(existsSync).map((path) => readFileSync(path, 'utf8'));
  return [...new Set(text.join('\n').replace(/#.*/g, '').match(/\S+/g))];
}

export function installPackages(names) {
  const query = spawnSync('dpkg-query', ['--show', '--showformat=${db:Status-Status} ${Package}\n'], {
    encoding: 'utf8',
  });
  if (query.error) throw new Error('this needs Debian, as it installs and starts real servers');
  const installed = new Set(query.stdout.match(/(?<=^installed )\S+/gm));
  const missing = names.filter((name) => !installed.has(name));
  if (missing.length === 0) return;

  console.error(`installing ${missing.join(' ')}`);
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  const apt = (...args) =>
    execFileSync('apt-get', ['-qq', '-o', 'Dpkg::Use-Pty=0', ...args], {
      env,
      stdio: ['ignore', 'ignore', 2],
    });
  // The tests start their own servers. Debian would start each one on this machine as it is installed.
  const ownPolicy = !existsSync(POLICY);
  if (ownPolicy) writeFileSync(POLICY, '#!/bin/sh\nexit 101\n', { mode: 0o755 });
  try {
    apt('-o', 'Acquire::Retries=3', 'update');
    apt('-o', 'Acquire::Retries=3', 'install', '--yes', '--no-install-recommends', ...missing);
  } finally {
    if (ownPolicy) rmSync(POLICY);
  }
}

/** Where a conda-forge package such as `mysql-server=8.4` is installed. */
export const condaPrefix = (spec) => join(CONDA_FOLDER, spec.replace('=', '-'));

/** For programs that Debian lacks. Each gets a prefix of its own, so that versions can stand side by side. */
export function installCondaPackages(specs) {
  for (const spec of specs) {
    const prefix = condaPrefix(spec);
    const finished = join(prefix, '.installed');
    if (existsSync(finished)) continue;
    console.error(`installing ${spec} from conda-forge`);
    rmSync(prefix, { recursive: true, force: true });
    const options = [
      '--yes',
      '--quiet',
      '--prefix',
      prefix,
      '--override-channels',
      '--channel',
      'conda-forge',
    ];
    const { error, status } = spawnSync('micromamba', ['create', ...options, spec], {
      stdio: ['ignore', 'ignore', 2],
    });
    if (error)
      throw new Error(`${spec} comes from conda-forge, so micromamba must be on the PATH`, { cause: error });
    if (status !== 0) throw new Error(`micromamba could not install ${spec}`);
    writeFileSync(finished, '');
  }
}
