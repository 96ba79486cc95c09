// A real systemd, as the first process of a PID namespace in the guest.
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BALLAST, mustRun, PROJECT, run, start } from '#support/process.js';
import { waitFor } from '#support/wait.js';

export const UNITS = '/etc/systemd/system';
const LOG = '/run/ballast.log';

/** Lets a unit start without the machine's boot, and log to a file. `settings` are added to its [Service] section. */
export function fitToLab(unit, settings = '') {
  mkdirSync(`${UNITS}/${unit}.service.d`, { recursive: true });
  writeFileSync(
    `${UNITS}/${unit}.service.d/lab.conf`,
    `[Unit]\nDefaultDependencies=no\n[Service]\nStandardOutput=append:${LOG}\n${settings}\n`,
  );
}

/** Installs a shipped unit, fitted to the lab with `settings`, and starts systemd but not the unit. */
export async function bootSystemd(t, unit, settings) {
  fitToLab(unit, settings);
  mkdirSync('/usr/local/sbin', { recursive: true });
  cpSync(join(PROJECT, `conf/systemd/${unit}.service`), `${UNITS}/${unit}.service`);
  symlinkSync(BALLAST[1], '/usr/local/sbin/ballast');
  symlinkSync(process.execPath, '/usr/local/sbin/node');
  // Nothing of the machine's own boot is to run.
  writeFileSync(`${UNITS}/lab.target`, '[Unit]\nDefaultDependencies=no\n');
  for (const masked of ['network-online.target', 'dbus.service', 'resource-agents-deps.target'])
    symlinkSync('/dev/null', `${UNITS}/${masked}`);

  const init = start(
    t,
    [
      'unshare',
      '--pid',
      '--fork',
      '--kill-child',
      '--mount-proc',
      '/lib/systemd/systemd',
      '--unit=lab.target',
    ],
    { env: { container: 'lab', PATH: process.env.PATH } },
  );
  const pid = await waitFor('systemd', async () => (await mustRun(['pgrep', '-P', String(init.pid)])).trim());
  const inside = (...argv) =>
    run(['nsenter', '--target', pid, '--pid', '--mount', ...argv], { timeout: 300_000 });
  const systemctl = (...args) => inside('systemctl', ...args);
  await waitFor('systemd to answer', async () => (await systemctl('is-active', 'lab.target')).status === 0, {
    everyMs: 500,
  });
  return {
    inside,
    systemctl,
    property: async (name, { of = unit } = {}) =>
      (await systemctl('show', '--value', '--property', name, of)).stdout.trim(),
    log: () => readFileSync(LOG, 'utf8'),
  };
}
