import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PROJECT, run, temporaryFolder } from './process.js';

export const BALLAST_LDIRECTORD = join(PROJECT, 'dist/cli/ballast-ldirectord.js');

/** Kills the daemons of the pid files in a folder, which no process group of the test holds. */
export function killDaemonsOf(pidFolder) {
  for (const name of readdirSync(pidFolder).filter((each) => /^ldirectord\..*\.pid$/.test(each))) {
    try {
      const pid = Number(readFileSync(join(pidFolder, name), 'utf8'));
      if (readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes('ldirectord')) process.kill(pid, 'SIGKILL');
    } catch {
      // It has ended.
    }
  }
}

/** `ballast-ldirectord` on the proxy, with its config `site.cf`, pid files and state in a folder of the test. */
export function ldirectordSite(t) {
  const folder = temporaryFolder(t);
  t.teardown(() => killDaemonsOf(folder));
  const at = (name) => join(folder, name);
  const options = { cwd: folder, env: { ...process.env, BALLAST_PID_DIR: folder } };
  const argv = (...args) => [
    process.execPath,
    BALLAST_LDIRECTORD,
    '--dataplane',
    'proxy',
    '--state-dir',
    'state',
    ...args,
  ];
  return {
    ...{ at, argv, options },
    call: (verb, config = 'site.cf') => run(argv(config, verb), options),
    write: (text, name = 'site.cf') => writeFileSync(at(name), `logfile="${at('log')}"\n${text}`),
    log: () => readFileSync(at('log'), 'utf8'),
    pid: (name = 'site.cf') => Number(readFileSync(at(`ldirectord.${name}.pid`), 'utf8')),
  };
}
