import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from '../process.js';
import { waitFor } from '../wait.js';
import { startFrrDaemons } from './frr.js';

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

/** GoBGP, which has no BFD and never asks for a refresh. See `site.js` for what every router offers. */
export async function startGobgp(t, host, { asn, neighbors }) {
  const path = join(temporaryFolder(t), 'gobgpd.json');
  const global = { config: { as: asn, 'router-id': '10.0.0.1' } };
  // GoBGP leaves the kernel's table to FRR's zebra.
  const { zebraSocket } = await startFrrDaemons(t, host, { zebra: [] });
  const zebra = {
    config: { enabled: true, url: `unix:${zebraSocket}`, version: 6, 'software-name': 'frr8.2' },
  };
  writeFileSync(path, JSON.stringify({ global, zebra, neighbors: neighbors.map(neighborConfig) }));
  host.start(['gobgpd', '-f', path, '-t', 'json', '--api-hosts', '127.0.0.1:50051', '--pprof-disable']);
  const ask = async (command) => JSON.parse(await host.mustRun(['gobgp', '-j', ...command.split(' ')]));
  await waitFor('GoBGP to answer', async () => (await ask('neighbor')).length === neighbors.length);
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
