import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Host } from '#support/network.js';
import { mustRun, temporaryFolder } from '#support/process.js';

const LOOK_UP = fileURLToPath(new URL('look-up.js', import.meta.url));
const SET_UP = `for file in resolv.conf hosts nsswitch.conf host.conf; do mount --bind "$0/$file" "/etc/$file" || exit; done
  hostname "$1" && shift && exec "$@"`;

/** A network with no way out. getaddrinfo looks up only the families in which the machine has an address. */
export function isolatedHost(t) {
  const host = new Host(t, 'dns');
  host.configure('lo', ['198.18.0.1/32', '2001:db8:ffff::1/128']);
  return host;
}

/** Gives a function that makes a command line run on `host`, with these files, this host name and these variables. */
export function withNameFiles(t, host, machine) {
  const { resolv = '', hosts = '', sources = 'files dns', hostname = 'lb1', variables = {} } = machine;
  const folder = temporaryFolder(t);
  const files = {
    'resolv.conf': resolv,
    hosts,
    'nsswitch.conf': `hosts: ${sources}\n`,
    'host.conf': 'multi on\n',
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  const env = ['env', '-u', 'LOCALDOMAIN', '-u', 'RES_OPTIONS'];
  env.push(...Object.entries(variables).map((pair) => pair.join('=')));
  return (argv) =>
    host.command(['unshare', '--mount', '--uts', 'sh', '-c', SET_UP, folder, hostname, ...env, ...argv]);
}

/** Gives `{ question, getent, ballast }` for each question, such as `4:web`. */
export async function lookUpBoth(t, host, machine, questions) {
  return JSON.parse(
    await mustRun(withNameFiles(t, host, machine)([process.execPath, LOOK_UP, ...questions])),
  );
}
