// The state of BGP, as lines for people. Pure.
import type { Bgp, BgpDrain, BgpPeer, BgpRoute } from '../../control/contract.js';
import { plural } from '../../util/text.js';
import { joined, roughly, table, type Line } from './terminal.js';

/** Lists the routes that are not announced or, with `everyRoute`, all of them. */
export function bgpLines({ peers, routes, drain }: Bgp, now: number, everyRoute = false): Line[] {
  const withheld = routes.filter(({ announced }) => !announced);
  // The drain's own line speaks for all the routes.
  const listed = drain?.state === 'drained' ? [] : withheld;
  return [
    joined([
      ['BGP', 'bold'],
      `${routes.length - withheld.length} of ${plural(routes.length, 'route')} announced`,
    ]),
    ...(drain ? [drainLine(drain, now)] : []),
    ...table(
      ['PEER', 'AS', 'STATE', 'FOR', 'BFD', 'ROUTES', 'LAST ERROR'],
      peers.map((peer) => peerRow(peer, now)),
      'lrlrlrl',
    ),
    ...peers.flatMap(({ name, warnings }) =>
      warnings.map((warning): Line => ['  ', [`${name}: ${warning}`, 'warn']]),
    ),
    ...(everyRoute
      ? [[], ...table(['ROUTE', 'STATE', 'WEIGHT', 'REASON'], routes.map(routeRow), 'llrl')]
      : listed.map(({ address, reason }): Line => [
          '  ',
          [`${address} is not announced: ${reason}`, 'warn'],
        ])),
  ];
}

function drainLine({ state, by, reason, since, withdrawAt }: BgpDrain, now: number): Line {
  const origin = `by ${by}, ${roughly(now - since)} ago${reason && `: ${reason}`}`;
  const next =
    state === 'draining'
      ? `the routes are least preferred, and go in ${roughly(withdrawAt - now)}`
      : '"ballast bgp resume" announces the routes again';
  return ['  ', [`${state.toUpperCase()} ${origin}; ${next}`, 'warn']];
}

function peerRow(
  { name, address, asn, state, since, bfd, announcedRoutes, lastError }: BgpPeer,
  now: number,
): Line {
  const established = state === 'established';
  return [
    name === address ? name : `${name} ${address}`,
    asn ? String(asn) : '-',
    [state, established ? 'good' : 'bad'],
    since ? roughly(now - since) : '-',
    [bfd, bfd === 'off' ? 'dim' : bfd === 'up' ? 'good' : 'bad'],
    String(announcedRoutes),
    [lastError, established ? 'dim' : undefined],
  ];
}

function routeRow({ address, announced, weight, reason }: BgpRoute): Line {
  return [
    address,
    announced ? ['announced', 'good'] : ['not announced', 'warn'],
    weight ? String(weight) : '-',
    reason,
  ];
}
