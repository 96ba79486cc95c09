import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { temporaryFolder } from '../process.js';
import { waitFor } from '../wait.js';

const ESTABLISHED = 6;
const FAMILIES = ['ipv4', 'ipv6'];

function neighborConfig({ address, asn, password }) {
  const enabled = { config: { enabled: true } };
  return {
    config: { 'neighbor-address': address, 'peer-as': asn, 'auth-password': password },
    timers: { config: { 'connect-retry': 1 } },
    'graceful-restart': enabled,
    'afi-safis': FAMILIES.map((family) => ({
      config: { 'afi-safi-name': `${family}-unicast` },
      'mp-graceful-restart': enabled,
    })),
  };
}

/** Attributes come by their type codes. */
function readRoute({ attrs }) {
  const of = (code) => attrs.find(({ type }) => type === code);
  return {
    nextHop: (of(3) ?? of(14)).nexthop,
    asPath: (of(2).as_paths ?? []).flatMap(({ asns }) => asns).join(' '),
    med: of(4)?.metric,
    localPreference: of(5)?.value ?? 100,
    communities: [
      ...(of(8)?.communities ?? []).map((number) => `${number >>> 16}:${number & 0xffff}`),
      ...(of(32)?.value ?? []).map((large) => Object.values(large).join(':')),
    ],
  };
}

/** GoBGP leaves the kernel's table to zebra, and Debian's versions of the two do not understand each other. */
function installBestRoutes(host, family) {
  const { child } = host.start(['gobgp', '-j', 'monitor', 'global', 'rib', '-a', family, '--current']);
  createInterface(child.stdout).on('line', (line) => {
    for (const path of JSON.parse(line)) {
      const { prefix } = path.nlri;
      if (path.withdrawal) host.ip(`route flush ${prefix}`);
      else host.ip(`route replace ${prefix} via ${readRoute(path).nextHop}`);
    }
  });
}

/** GoBGP, which has no BFD and never asks for a refresh. See `site.js` for what every router offers. */
export async function startGobgp(t, host, { asn, neighbors }) {
  const path = join(temporaryFolder(t), 'gobgpd.json');
  const global = { config: { as: asn, 'router-id': '10.0.0.1' } };
  writeFileSync(path, JSON.stringify({ global, neighbors: neighbors.map(neighborConfig) }));
  host.start(['gobgpd', '-f', path, '-t', 'json', '--api-hosts', '127.0.0.1:50051', '--pprof-disable']);
  const ask = async (command) => JSON.parse(await host.mustRun(['gobgp', '-j', ...command.split(' ')]));
  await waitFor('GoBGP to answer', async () => (await ask('neighbor')).length === neighbors.length);
  for (const family of FAMILIES) installBestRoutes(host, family);
  return {
    async routes(address) {
      const tables = await Promise.all(FAMILIES.map((family) => ask(`global rib -a ${family}`)));
      const paths = tables.flatMap((table) => Object.values(table).flat());
      const fromPeer = paths.filter((each) => each['neighbor-ip'] === address);
      return Object.fromEntries(fromPeer.map((each) => [each.nlri.prefix, readRoute(each)]));
    },
    established: async (address) => (await ask(`neighbor ${address}`)).state.session_state === ESTABLISHED,
  };
}
