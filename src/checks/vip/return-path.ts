import { readFileSync, writeFileSync } from 'node:fs';
import { checked } from '../../linux/libc.js';
import { RouteLookup } from '../../linux/route-lookup.js';
import { localEndpoint, openSocket, SOCK_DGRAM, sys } from '../../linux/socket.js';
import { errorMessage } from '../../util/text.js';
import { Target } from '../target.js';
import type { CheckRunnerDependencies } from '../runtime.js';
import { localFailure } from '../result.js';

const RP_FILTER = { strict: 1, loose: 2 };
const ANY_PORT = 9;

/** The director's address toward another. No packet is sent. Throws if there is no route. */
export function sourceToward(address: string): string {
  const { domain, socketAddress } = new Target(address, ANY_PORT);
  const fd = openSocket(domain, SOCK_DGRAM);
  try {
    checked('connect', sys.connect(fd, socketAddress, socketAddress.length));
    return localEndpoint(fd).address;
  } finally {
    sys.close(fd);
  }
}

/**
 * A server's reply comes from the service address, which IPv4 drops as spoofed: the director has that address
 * itself, or expects it on another link. This sets the sysctls that make the link toward the server accept it, and
 * returns whether they were already set.
 */
export function admitReplies(server: string, { log, maySetSysctls }: CheckRunnerDependencies): boolean {
  const lookup = new RouteLookup();
  let route;
  try {
    route = lookup.routeTo(server);
  } finally {
    lookup.close();
  }
  if (!route || route.kind === 'local') return true;
  const { link } = route;
  const path = (scope: string, name: string): string => `/proc/sys/net/ipv4/conf/${scope}/${name}`;
  const inForce = (name: string): number =>
    Math.max(...['all', link].map((scope) => Number(readFileSync(path(scope, name), 'utf8'))));
  const changes = new Map<string, number>();
  if (inForce('accept_local') === 0) changes.set('accept_local', 1);
  if (inForce('rp_filter') === RP_FILTER.strict) changes.set('rp_filter', RP_FILTER.loose);

  for (const [name, value] of changes) {
    const setting = `net.ipv4.conf.${link}.${name}`;
    const need = `checkpath=vip needs ${setting} to be ${value}`;
    if (!maySetSysctls?.()) throw localFailure(need);
    try {
      writeFileSync(path(link, name), `${value}\n`);
    } catch (error) {
      throw localFailure(`${need}: ${errorMessage(error)}`);
    }
    log.info(`set ${setting} to ${value}, which checkpath=vip needs`);
  }
  return changes.size === 0;
}
