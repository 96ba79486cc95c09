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

/** A file with each kind of VRRP block, which draws no warning. */
export const EVERY_BLOCK = [
  block(
    'global_defs',
    ['enable_script_security', 'vrrp_garp_interval 0.01', 'lvs_sync_daemon eth1 inst two id 7'],
    'notify_fifo /run/fifo nobody',
  ),
  block('vrrp_script web', 'script "/bin/check -p 80"', 'interval 2', 'weight -20 reverse', 'user nobody'),
  block('track_file out', 'file /run/out', 'init_file 0 overwrite'),
  block('vrrp_track_process proxy', 'process haproxy -f', 'param_match initial', 'quorum 2'),
  block('vrrp_sync_group both', block('group', 'three', 'six'), block('track_process', 'proxy')),
  instance(
    'two',
    1,
    ['192.0.2.10/24 brd + dev eth1 label eth1:a', '192.0.2.11 scope link'],
    ['priority 150', 'preempt_delay 3', 'notify "/bin/tell a" nobody', password('hunter2')],
    block('track_script', 'web weight 5'),
    block('track_file', 'out'),
    block('virtual_routes', 'default via 192.0.2.1 table uplink', '10.0.0.0/8 nexthop dev eth1 weight 2'),
    block('virtual_rules', 'from 192.0.2.10 fwmark 1/0xff table 7 priority 9'),
  ),
  instance('three', 2, '192.0.2.12', 'version 3', 'advert_int 0.05', block('unicast_peer', '192.0.2.3')),
  instance('six', 3, '2001:db8::10/64', 'use_vmac', block('virtual_ipaddress_excluded', '192.0.2.13')),
].join('');
