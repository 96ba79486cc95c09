import { familyOf, hostPrefixLength } from '../../model/address.js';
import { LARGEST_UINT32 } from '../../model/bgp.js';
import type { ConfigEnvironment, Service } from '../../model/config.js';
import { poolUrlProblem } from '../../model/pool-url.js';
import { SCHEDULERS, type ServiceEntry } from '../../model/table.js';
import type { Keys } from './keys.js';
import { MONITOR_KEYS, readMonitors } from './monitors.js';

export const SERVICE_KEYS = [
  ...['protocol', 'ip', 'port', 'scheduler', 'config', 'ops', 'tunneling', 'depool-threshold', 'pool-guard'],
  ...['bgp', 'bgp-med', 'monitors', 'log-fetches', ...MONITOR_KEYS],
];

/** Undefined if the section does not say which service it is. `logsFetches` is what [global] says. */
export function readService(
  keys: Keys,
  environment: ConfigEnvironment,
  logsFetches: boolean,
): Service | undefined {
  keys.require('protocol', 'ip', 'port', 'scheduler', 'config');
  const { name, line } = keys.section;
  const protocol = keys.choice('protocol', ['tcp', 'udp']);
  const address = keys.address('ip');
  const port = keys.integer('port', 1, 65535);
  const scheduler = keys.choice('scheduler', SCHEDULERS) ?? '';
  const onePacket = keys.boolean('ops') ?? false;
  if (onePacket && protocol === 'tcp') keys.error('ops', 'one-packet scheduling (ops) is for udp only');

  const url = keys.text('config');
  const urlProblem = url === undefined ? undefined : poolUrlProblem(url);
  if (urlProblem !== undefined) keys.error('config', `config: ${urlProblem}`);
  const guard = keys.share('pool-guard');
  const tunnels = keys.boolean('tunneling');
  const med = keys.integer('bgp-med', 0, LARGEST_UINT32);
  const facts = { name, protocol: protocol ?? '', ip: address ?? '', port: String(port ?? 0), scheduler };
  const rest = {
    checks: readMonitors({ keys, environment, service: facts }),
    depoolThreshold: keys.share('depool-threshold') ?? 0.5,
    route: { announce: keys.boolean('bgp') ?? true, ...(med !== undefined && { med }) },
    pybalLog: { everyFetch: keys.boolean('log-fetches') ?? logsFetches },
  };
  if (protocol === undefined || address === undefined || port === undefined) return undefined;

  const family = familyOf(address);
  const entry: ServiceEntry = {
    id: { protocol, family, address, port },
    ...{
      scheduler,
      schedulerFlags: 0,
      persistentSeconds: 0,
      prefixLength: hostPrefixLength(family),
      onePacket,
    },
  };
  return {
    ...{ name, line, entry, servers: [], ...rest },
    pool: {
      source: { url: url ?? '', family, ...(guard !== undefined && { guard }) },
      method: environment.masqOnly ? 'masq' : tunnels ? 'ipip' : 'gate',
    },
    // PyBal deletes a server that it takes out, and leaves the table as it is when it stops.
    ...{ quiescent: false, readdQuiescent: false, cleanStop: false },
    ...{ frozen: false, slowStartMs: 0, flapHoldMs: 0, alerts: {} },
  };
}
