import { chmodSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { temporaryFolder } from '../process.js';
import { waitFor } from '../wait.js';

function neighborConfig({ address, link, asn, password, bfd, more }) {
  const lines = [
    `${link ? 'interface ' : ''}remote-as ${asn}`,
    'timers connect 1',
    password && `password ${password}`,
    bfd && 'bfd profile lab',
    more,
  ];
  return lines.filter(Boolean).map((line) => `neighbor ${link ?? address} ${line}`);
}

function readRoute({ nexthops, aspath, metric, locPrf = 100, community, largeCommunity }) {
  return {
    nextHop: nexthops[0].ip,
    asPath: aspath.segments.flatMap(({ list }) => list).join(' '),
    med: metric,
    localPreference: locPrf,
    communities: [community, largeCommunity].flatMap((each) => each?.string.split(' ') ?? []),
  };
}

/** Does what vtysh would, which is slow to start. Each answer ends with three zeros and a status. */
async function askVty(path, all) {
  const socket = connect(path).setEncoding('utf8');
  const commands = [...all];
  let text = '';
  socket.write('enable\0');
  for await (const chunk of socket) {
    text += chunk;
    if (text.slice(-4, -1) !== '\0\0\0') continue;
    if (!text.endsWith('\0')) break;
    if (commands.length === 0) return text.slice(0, -4);
    socket.write(`${commands.shift()}\0`);
    text = '';
  }
  throw new Error(`${all.join('; ')}: ${text}`);
}

/** Starts daemons, given as `{ name: lines of its config }`, and gives a way to ask them. */
async function startDaemons(t, host, configs) {
  const folder = temporaryFolder(t);
  // The daemons give up root.
  chmodSync(folder, 0o777);
  const ask = (daemon, ...commands) => askVty(join(folder, `${daemon}.vty`), commands);
  for (const [daemon, lines] of Object.entries(configs)) {
    const file = (ending) => join(folder, `${daemon}.${ending}`);
    writeFileSync(file('conf'), `${lines.join('\n')}\n`);
    host.start([
      // Each daemon leaves a folder in /var/tmp. `ip netns exec` keeps this mount to itself.
      ...['sh', '-c', 'mount -t tmpfs tmpfs /var/tmp && exec "$@"', 'sh', `/usr/lib/frr/${daemon}`],
      ...['-f', file('conf'), '-i', file('pid'), '-z', join(folder, 'zserv'), '--vty_socket', folder],
      ...['-P', '0', '--log', 'stdout', ...(daemon === 'bfdd' ? ['--bfdctl', file('sock')] : [])],
    ]);
    await waitFor(`${daemon} to answer`, () => ask(daemon, 'show version'));
  }
  return ask;
}

/** FRR. See `site.js` for what every router offers. */
export async function startFrr(t, host, { asn, neighbors, bfd }) {
  const timers = ['receive', 'transmit'].map((way) => `${way}-interval ${bfd.intervalMs}`);
  const configs = {
    zebra: [],
    bfdd: ['bfd', 'profile lab', `detect-multiplier ${bfd.multiplier}`, ...timers],
    bgpd: [
      ...[`router bgp ${asn}`, 'bgp router-id 10.0.0.1', 'no bgp ebgp-requires-policy'],
      ...neighbors.flatMap(neighborConfig),
      'address-family ipv6 unicast',
      ...neighbors.flatMap(({ address, link, onlyIpv4 }) =>
        onlyIpv4 ? [] : `neighbor ${link ?? address} activate`,
      ),
    ],
  };
  const ask = await startDaemons(t, host, configs);
  const show = async (what, daemon = 'bgpd') => JSON.parse(await ask(daemon, `show ${what} json`));
  const neighbor = async (address) => (await show(`bgp neighbors ${address}`))[address];
  const pathFrom = async (address, prefix) => {
    const { paths = [] } = await show(`bgp ipv${prefix.includes(':') ? 6 : 4} unicast ${prefix}`);
    return paths.find(({ peer, valid }) => valid && peer.peerId === address);
  };
  return {
    configure: (...lines) => ask('bgpd', 'configure terminal', `router bgp ${asn}`, ...lines),
    nextHops: async (address, prefix) => (await pathFrom(address, prefix)).nexthops.map(({ ip }) => ip),
    bandwidth: async (address, prefix) =>
      Number(/LB:\d+:(\d+)/.exec((await pathFrom(address, prefix)).extendedCommunity.string)[1]),
    async restart(address) {
      const { rBit, ipv4Unicast } = (await neighbor(address)).gracefulRestartInfo;
      return { restarted: rBit, forwardingKept: ipv4Unicast.fBit };
    },
    async routes(address) {
      const routes = {};
      for (const family of ['ipv4', 'ipv6']) {
        const { routes: listed = {} } = await show(`bgp ${family} unicast`);
        for (const prefix of Object.keys(listed)) {
          const path = await pathFrom(address, prefix);
          if (path) routes[prefix] = readRoute(path);
        }
      }
      return routes;
    },
    established: async (address) => (await neighbor(address)).bgpState === 'Established',
    bfdUp: async (address) =>
      (await show('bfd peers', 'bfdd')).some(({ peer, status }) => peer === address && status === 'up'),
    askRefresh: (address) => ask('bgpd', `clear bgp ipv4 unicast ${address} soft in`),
    updates: async (address) => (await neighbor(address)).messageStats.updatesRecv,
  };
}
