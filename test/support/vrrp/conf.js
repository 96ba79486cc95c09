// VRRP blocks of keepalived.conf, for tests.
import { readConf } from '../keepalived-conf.js';

/** A block with one line for each of `lines`, which may be nested lists. Those that are false are left out. */
export const block = (head, ...lines) =>
  [`${head} {`, ...lines.flat(Infinity).filter(Boolean), '}\n'].join('\n');

/** An instance on eth0. */
export function instance(name, routerId, addresses, ...lines) {
  const listed = block('virtual_ipaddress', addresses);
  return block(`vrrp_instance ${name}`, 'interface eth0', `virtual_router_id ${routerId}`, listed, lines);
}

export const password = (word) => block('authentication', 'auth_type PASS', `auth_pass ${word}`);

/** The file's `vrrp`. Throws if the file is refused. */
export async function readVrrp(text) {
  const { config, messages } = await readConf(text);
  if (!config) throw new Error(messages.join('\n'));
  return config.vrrp;
}
