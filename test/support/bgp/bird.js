import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { mustRun, temporaryFolder } from '../process.js';
import { waitFor } from '../wait.js';

const protocolOf = (address) => `peer_${address.replace(/\W/g, '_')}`;

function neighborConfig(
  { address, link, asn, password, bfd, port, theirPort, channel = '', more = '' },
  localAsn,
) {
  return `protocol bgp ${protocolOf(address)} {
    local ${port ? `port ${port}` : ''} as ${localAsn};
    neighbor ${address} ${theirPort ? `port ${theirPort}` : ''} as ${asn};
    ${link ? `interface "${link}";` : ''}
    ${more.includes('multihop') ? '' : 'direct;'}
    ${password ? `password "${password}";` : ''}
    ${bfd ? 'bfd on;' : ''}
    error wait time 1, 1;
    connect delay time 1;
    connect retry time 2;
    ipv4 { import all; export where source = RTS_STATIC; ${link ? 'extended next hop on;' : ''} ${channel} };
    ipv6 { import all; export none; };
    ${more}
  }`;
}

/** One route of `show route all`. */
function readRoute(text) {
  const field = (name) => new RegExp(`BGP\\.${name}: ?(.*)`).exec(text)?.[1];
  const communities = ['community', 'large_community'].flatMap(
    (name) => field(name)?.match(/\([^)]*\)/g) ?? [],
  );
  return {
    nextHop: field('next_hop').split(' ')[0],
    asPath: field('as_path'),
    med: field('med') && Number(field('med')),
    localPreference: Number(field('local_pref')),
    communities: communities.map((each) => each.match(/\d+/g).join(':')),
  };
}

/** BIRD 2. See `site.js` for what every router offers. */
export async function startBird(t, host, { asn, neighbors, bfd, more = '' }) {
  const folder = temporaryFolder(t);
  const [path, socket] = [join(folder, 'bird.conf'), join(folder, 'bird.ctl')];
  const timers = `{ interval ${bfd.intervalMs} ms; multiplier ${bfd.multiplier}; }`;
  const kernel = (family) =>
    `protocol kernel { ipv${family} { export where source = RTS_BGP; }; merge paths on; }`;
  const config = [
    ...['router id 10.0.0.1;', 'log stderr all;', 'protocol device {}', 'protocol direct { ipv4; ipv6; }'],
    ...[kernel(4), kernel(6), `protocol bfd { interface "*" ${timers}; multihop ${timers}; }`, more],
    ...neighbors.map((neighbor) => neighborConfig(neighbor, asn)),
  ];
  writeFileSync(path, config.join('\n'));
  const process = host.start(['bird', '-f', '-c', path, '-s', socket]);
  await process.printed(/Started/);
  const ask = (command) => mustRun(['birdc', '-s', socket, command]);
  await waitFor('BIRD to answer', () => ask('show status'));
  const details = (address) => ask(`show protocols all ${protocolOf(address)}`);
  const show = (address, prefix) => ask(`show route ${prefix} all protocol ${protocolOf(address)}`);
  return {
    process,
    ask,
    details,
    nextHops: async (address, prefix) =>
      /BGP\.next_hop: (.*)/.exec(await show(address, prefix))[1].split(' '),
    async bandwidth(address, prefix) {
      const [, bits] = /\(unknown 0x4004, \d+, (\d+)\)/.exec(await show(address, prefix));
      return new Float32Array(Uint32Array.of(bits).buffer)[0];
    },
    async restart(address) {
      const [, ours] = (await details(address)).split('Neighbor capabilities');
      return { restarted: /Restart recovery/.test(ours), forwardingKept: /AF preserved: ipv4/.test(ours) };
    },
    async routes(address) {
      const text = await ask(`show route all protocol ${protocolOf(address)}`);
      const routes = text.split(/^(?=[\da-f.:]+\/\d+ )/m).slice(1);
      return Object.fromEntries(routes.map((route) => [route.split(' ')[0], readRoute(route)]));
    },
    established: async (address) => /BGP state: +Established/.test(await details(address)),
    bfdUp: async (address) => new RegExp(`^${address} .* Up `, 'm').test(await ask('show bfd sessions')),
    askRefresh: (address) => ask(`reload in ${protocolOf(address)}`),
    updates: async (address) => Number(/Import updates: +(\d+)/.exec(await details(address))[1]),
  };
}
