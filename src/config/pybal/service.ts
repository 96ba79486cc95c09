import { LARGEST_UINT32 } from '../../bgp/public/bgp.js';
import { familyOf, hostPrefixLength } from '../../model/address.js';
import type { ConfigEnvironment, Service } from '../../model/config.js';
import { LARGEST_WEIGHT, SCHEDULER_FLAG, SCHEDULERS } from '../../model/table.js';
import { poolPortWarning, poolUrlWarning, poolUrlProblem } from '../../pools/public/pool-url.js';
import { ACCOUNT_FORM, parseAccount, quorumAndHooks } from '../service-hooks.js';
import { parseTunnel, TUNNEL_FORMS } from '../tunnel.js';
import type { Keys } from './keys.js';
import { MONITOR_KEYS, readMonitors } from './monitors.js';

export const SERVICE_KEYS = [
  'protocol ip port scheduler scheduler_flag ops tunneling tunnel config depool-threshold pool-guard',
  'bgp bgp-med monitors log-fetches retries retry-interval command-user quorum hysteresis',
  'quorum-up-command quorum-down-command server-up-command server-down-command',
]
  .flatMap((keys) => keys.split(' '))
  .concat(MONITOR_KEYS);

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
  const schedulerFlags = readSchedulerFlags(keys, scheduler);
  const onePacket = keys.boolean('ops') ?? false;
  if (onePacket && protocol === 'tcp') keys.error('ops', 'one-packet scheduling (ops) is for udp only');

  const url = keys.text('config');
  const urlProblem = url === undefined ? undefined : poolUrlProblem(url);
  if (urlProblem !== undefined) keys.error('config', `config: ${urlProblem}`);
  const urlDoubt = poolUrlWarning(url ?? '');
  if (urlDoubt !== undefined) keys.warning('config', urlDoubt);
  const guard = keys.share('pool-guard');
  const tunnels = keys.boolean('tunneling');
  const tunnel = keys.value('tunnel', TUNNEL_FORMS, parseTunnel);
  if (tunnel && !tunnels) keys.warning('tunnel', 'tunnel has no effect without tunneling = true');
  const facts = { name, protocol: protocol ?? '', ip: address ?? '', port: String(port ?? 0), scheduler };
  const account = keys.value('command-user', ACCOUNT_FORM, parseAccount);
  const checks = readMonitors({ keys, environment, service: facts, account });
  const hooks = quorumAndHooks({
    quorum: keys.integer('quorum', 1, LARGEST_WEIGHT),
    hysteresis: () => keys.integer('hysteresis', 0, LARGEST_WEIGHT),
    account: () => account,
    quorumUp: ['quorum-up-command', keys.text('quorum-up-command')],
    quorumDown: ['quorum-down-command', keys.text('quorum-down-command')],
    serverUp: ['server-up-command', keys.text('server-up-command')],
    serverDown: ['server-down-command', keys.text('server-down-command')],
  });
  if (!hooks.quorum && keys.peek('hysteresis') !== undefined)
    keys.warning('hysteresis', 'hysteresis has no effect without quorum');
  const depoolThreshold = keys.share('depool-threshold') ?? 0.5;
  const announce = keys.boolean('bgp') ?? true;
  const med = keys.integer('bgp-med', 0, LARGEST_UINT32);
  const everyFetch = keys.boolean('log-fetches') ?? logsFetches;
  if (protocol === undefined || address === undefined || port === undefined) return undefined;

  const family = familyOf(address);
  const method = environment.masqOnly ? 'masq' : tunnels ? 'ipip' : 'gate';
  const portWarning = poolPortWarning(url ?? '', method, port);
  if (portWarning !== undefined) keys.warning('config', portWarning);
  return {
    name,
    line,
    entry: {
      id: { protocol, family, address, port },
      scheduler,
      schedulerFlags,
      persistentSeconds: 0,
      prefixLength: hostPrefixLength(family),
      onePacket,
    },
    servers: [],
    pool: {
      source: { url: url ?? '', family, ...(guard !== undefined && { guard }) },
      method,
    },
    ...(tunnel && { tunnel }),
    checks,
    ...hooks,
    frozen: false,
    // PyBal deletes a server that it takes out, and leaves the table as it is when it stops.
    quiescent: false,
    readdQuiescent: false,
    cleanStop: false,
    depoolThreshold,
    slowStartMs: 0,
    flapHoldMs: 0,
    route: { announce, ...(med !== undefined && { med }) },
    alerts: {},
    pybalLog: { everyFetch },
  };
}

/** Written as for `ipvsadm -b`. */
function readSchedulerFlags(keys: Keys, scheduler: string): number {
  if (keys.peek('scheduler_flag') === undefined) return 0;
  if (scheduler !== 'sh' && scheduler !== 'mh') {
    keys.warning('scheduler_flag', 'scheduler_flag has no effect unless the scheduler is sh or mh');
    return 0;
  }
  const known = new Map<string, number>([
    [`${scheduler}-fallback`, SCHEDULER_FLAG.first],
    [`${scheduler}-port`, SCHEDULER_FLAG.second],
  ]);
  const parse = (text: string): number | undefined => {
    const flags = text
      .toLowerCase()
      .split(/[\s,]+/)
      .map((word) => known.get(word));
    return flags.every((flag) => flag !== undefined) ? flags.reduce((all, flag) => all | flag) : undefined;
  };
  return keys.value('scheduler_flag', `${[...known.keys()].join(', ')} or both`, parse) ?? 0;
}
