// A routed site in network namespaces:
//
//   client --- router --- switch --- directors, each with a web server of its own
//
// bird.js, frr.js and gobgp.js each start a router from `{ asn, neighbors, bfd }`, which puts its best routes in
// the host's table. Each gives, for a neighbor's address,
// `routes` and `established`, and if it can, `bfdUp`, `askRefresh`, a count of its `updates`, whether we told it of
// a `restart`, and a route's `nextHops` and `bandwidth` in bytes a second. A neighbor with a `link` is unnumbered.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runDaemon } from '../daemon.js';
import { cable, Host, Switch } from '../network.js';
import { BALLAST, run, temporaryFolder } from '../process.js';
import { serveName } from '../traffic.js';

export const ROUTER = { address: '198.18.0.1', address6: '2001:db8::1', asn: 64601 };
export const LOCAL_ASN = 64600;
export const VIP = { address: '198.19.0.1', address6: '2001:db8:19::1' };
/** Three seconds, which a busy test machine does not reach by accident. */
export const PATIENT_BFD = { intervalMs: 200, multiplier: 15 };
export const PATIENT_BFD_KEYS = { bfd: 'yes', 'bfd-interval': '200ms', 'bfd-multiplier': 15 };

/** The text of a ballast.conf with the router as its peer. The hold time is too long to explain any failover. */
export function settingsText(bgp = {}, peer = {}) {
  const lines = (keys) =>
    Object.entries(keys)
      .filter(([, value]) => value !== undefined)
      .map((pair) => pair.join(' = '));
  return [
    ...['[bgp]', ...lines({ 'local-asn': LOCAL_ASN, 'bind-addresses': 'yes', 'hold-time': 180, ...bgp })],
    ...['[peer edge]', ...lines({ address: ROUTER.address, asn: ROUTER.asn, ...peer })],
  ].join('\n');
}

export function virtualText(address, reals, ...more) {
  const [six, bracket] = address.includes(':') ? ['6', (each) => `[${each}]`] : ['', String];
  const lines = [...reals.map((real) => `real${six}=${real}`), 'service=http', 'request="/health"', ...more];
  return `virtual${six}=${bracket(address)}:80\n${lines.map((line) => `\t${line}\n`).join('')}`;
}

export const CHECK_TIMES = 'checkinterval=200ms\nnegotiatetimeout=20\n';

/** A virtual whose server is the director's own. */
export const localVirtual = (address, ...more) =>
  virtualText(address, [address.includes(':') ? '[::1]:8080 masq' : '127.0.0.1:8080 masq'], ...more);

export const BOTH_FAMILIES = CHECK_TIMES + localVirtual(VIP.address) + localVirtual(VIP.address6);

/** `runDaemon` with a ballast.conf. `reconfigure` reloads with another, and `command` runs a client command. */
export async function runWithSettings(
  t,
  text,
  settings,
  { folder = temporaryFolder(t), args = [], ...options },
) {
  const settingsPath = join(folder, 'ballast.conf');
  writeFileSync(settingsPath, settings);
  const daemon = await runDaemon(t, text, {
    folder,
    args: ['--settings', settingsPath, ...args],
    ...options,
  });
  const reconfigure = (newSettings, newText) => {
    writeFileSync(settingsPath, newSettings);
    return daemon.reload(newText);
  };
  const command = (...words) => run([...BALLAST, ...words, '--state-dir', daemon.stateDir]);
  return Object.assign(daemon, { reconfigure, command });
}

export async function buildSite(t) {
  const [client, router, lan] = [new Host(t, 'client'), new Host(t, 'router'), new Switch(t)];
  const skipDad = (host) => host.sysctl('net.ipv6.conf.default.accept_dad=0');
  [client, router].forEach(skipDad);
  cable(
    [client, 'wan', ['198.18.9.2/24', '2001:db8:9::2/64']],
    [router, 'wan', ['198.18.9.1/24', '2001:db8:9::1/64']],
  );
  client.ip('route add default via 198.18.9.1', 'route add default via 2001:db8:9::1');
  lan.plug(router, 'lan', [`${ROUTER.address}/24`, `${ROUTER.address6}/64`]);
  router.sysctl('net.ipv4.ip_forward=1', 'net.ipv6.conf.all.forwarding=1');

  let plugged = 0;
  /** A machine on the switch, with a `server` on port 8080 that answers with its name. */
  const addMachine = async (name) => {
    const [host, number] = [new Host(t, name), 11 + plugged++];
    const [address, address6] = [`198.18.0.${number}`, `2001:db8::${number}`];
    skipDad(host);
    const link = lan.plug(host, 'lan', [`${address}/24`, `${address6}/64`]);
    host.ip(`route add default via ${ROUTER.address}`, `route add default via ${ROUTER.address6}`);
    const server = await serveName(t, host, name, { port: 8080 });
    /** Runs Ballast here, on the proxy. */
    const run = (owner, settings, text = BOTH_FAMILIES, { args = [], ...options } = {}) =>
      runWithSettings(owner, text, settings, { host, args: ['--dataplane', 'proxy', ...args], ...options });
    return { name, host, address, address6, link, server, run };
  };
  /** Where the router's kernel sends an address. */
  const nextHops = (address) => {
    const text = router.ip(`route show ${address.includes(':') ? `table all ${address}` : address}`);
    return [...text.matchAll(/via (?:inet6 )?(\S+)/g)].map(([, hop]) => hop).sort();
  };
  return { client, router, addMachine, nextHops };
}
