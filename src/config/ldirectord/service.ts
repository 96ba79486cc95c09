import { dirname } from 'node:path';
import type { ServiceRoute } from '../../bgp/public/bgp.js';
import { familyOf } from '../../model/address.js';
import { DAEMON_PHASES, type EmailAlerts, type ServiceAlerts } from '../../model/alerts.js';
import type { Server, Service } from '../../model/config.js';
import { formatServiceAddress, type ServiceEntry } from '../../model/table.js';
import { quorumAndHooks } from '../service-hooks.js';
import type { Block } from './blocks.js';
import { CheckPlanner } from './checks.js';
import type { DirectiveName } from './directives.js';
import { methodInUse, type ParseContext } from './context.js';
import type { Scope } from './scope.js';
import { fallbackOf, listServers } from './servers.js';

/** Why a directive is not read, where that does not depend on the kind of check. */
const NEEDS: Partial<Record<DirectiveName, string>> = {
  load: 'here or in ldirectord',
  bgpaddress: 'on a virtual that has an address; it is for a firewall mark',
  tunnel: 'without a server whose method is ipip, or on the proxy',
  hysteresis: 'without quorum=',
  retryinterval: 'unless failurecount is above 1',
  commanduser: 'without checkcommand=, or a command for a server or the quorum',
  poolguard: 'without pool=',
  fallbackshutdown: 'without fallbackcommand=',
  checkcount: 'on a check other than ping; see failurecount',
  idleconnection: 'on a UDP or SCTP service, or with checktype=off',
  emailalertfreq: 'without emailalert=',
  emailalertstatus: 'without emailalert=',
  smtp: 'without emailalert=',
};

export function buildService(block: Block, entry: ServiceEntry, context: ParseContext): Service {
  const { scope, line } = block;
  const { findings } = context;
  const planner = new CheckPlanner(block, entry.id, context);
  const checks = planner.checksFor();
  const servers = listServers(block, entry.id, planner, context);
  const pool = poolOf(block, context);
  const fallback = fallbackOf(block, entry.id, context);
  const alerts = alertsOf(scope, context);
  const slowStartMs = scope.get('slowstart') ?? 0;
  const tunnels = [...servers, pool, fallback].some((each) => each?.method === 'ipip');
  const tunnel = tunnels ? scope.get('tunnel') : undefined;
  const service: Service = {
    name: alerts.serviceName ?? formatServiceAddress(entry.id),
    line,
    entry,
    servers,
    checks,
    alerts,
    slowStartMs,
    ...(pool && { pool }),
    ...(fallback && { fallback }),
    ...(tunnel && { tunnel }),
    ...hooksOf(scope),
    frozen: planner.frozen,
    quiescent: scope.get('quiescent') ?? true,
    readdQuiescent: scope.get('readdquiescent') ?? false,
    cleanStop: scope.get('cleanstop') ?? true,
    depoolThreshold: scope.get('depoolthreshold') ?? 0,
    flapHoldMs: scope.get('flaphold') ?? (slowStartMs > 0 ? planner.intervalMs : 0),
    route: routeOf(scope, entry),
  };
  if (block.reals.length === 0 && !pool && !findings.failed)
    findings.warning(line, 'the virtual has no real server');
  if (slowStartMs > 0 && servers.some(({ weight }: Server) => weight === 1)) {
    findings.warning(line, 'slowstart cannot ramp up a weight of 1; multiply the weights by 10 or 100');
  }
  if (checks.some((check) => check.viaServiceAddress)) {
    const masq = [...servers, pool].some((each) => each?.method === 'masq');
    const exempt = [
      entry.id.protocol === 'fwm' && 'a firewall mark',
      masq && 'masq servers or the proxy',
      servers.some(({ address }) => familyOf(address) !== entry.id.family) &&
        'servers of the other IP version',
    ].find(Boolean);
    if (exempt) findings.warning(scope.lineOf('checkpath'), `checkpath=vip has no effect with ${exempt}`);
  }
  for (const key of scope.unused()) {
    findings.warning(
      scope.lineOf(key),
      `${key} has no effect ${NEEDS[key] ?? `with ${planner.description}`}`,
    );
  }
  return service;
}

function hooksOf(scope: Scope): Pick<Service, 'quorum' | 'hooks'> {
  return quorumAndHooks({
    quorum: scope.get('quorum'),
    hysteresis: () => scope.get('hysteresis'),
    account: () => scope.get('commanduser'),
    quorumUp: ['quorumupcommand', scope.get('quorumupcommand')],
    quorumDown: ['quorumdowncommand', scope.get('quorumdowncommand')],
    serverUp: ['serverupcommand', scope.get('serverupcommand')],
    serverDown: ['serverdowncommand', scope.get('serverdowncommand')],
  });
}

function poolOf({ scope, family, reals }: Block, context: ParseContext): Service['pool'] {
  const pool = scope.get('pool');
  if (!pool) return undefined;
  const method = pool.method ?? reals[0]?.method ?? 'gate';
  if (pool.method === undefined && reals.some((real) => real.method !== method)) {
    context.findings.error(
      scope.lineOf('pool'),
      'the real lines differ in their method; write one after the URL of the pool',
    );
  }
  const guard = scope.get('poolguard');
  return {
    source: { url: pool.url, family, ...(guard !== undefined && { guard }) },
    method: methodInUse(method, context),
  };
}

function routeOf(scope: Scope, { id }: ServiceEntry): ServiceRoute {
  return withoutUnset({
    announce: scope.get('bgp') ?? true,
    addresses: id.protocol === 'fwm' ? scope.get('bgpaddress') : undefined,
    med: scope.get('bgpmed'),
    localPreference: scope.get('bgplocalpref'),
    asPath: scope.get('bgpaspath'),
    communities: scope.get('bgpcommunities'),
  });
}

function alertsOf(scope: Scope, { environment, findings }: ParseContext): ServiceAlerts {
  const monitorFile = scope.get('monitorfile') || undefined;
  if (monitorFile !== undefined && environment.inspectPath(dirname(monitorFile)) !== 'directory') {
    findings.warning(scope.lineOf('monitorfile'), `the folder of ${monitorFile} does not exist`);
  }
  const command = scope.get('fallbackcommand') || undefined;
  // The quotes around a path with blanks are gone by now, and the shell needs them.
  const isOnePath = command?.includes(' ') && environment.inspectPath(command) === 'executable';
  return withoutUnset({
    email: emailOf(scope),
    serviceName: scope.get('servicename') || undefined,
    comment: scope.get('comment') || undefined,
    fallbackCommand: isOnePath ? `"${command}"` : command,
    fallbackShutdown: command === undefined ? undefined : scope.get('fallbackshutdown'),
    monitorFile,
  });
}

function emailOf(scope: Scope): EmailAlerts | undefined {
  const to = scope.get('emailalert');
  if (!to?.length) return undefined;
  return {
    to,
    from: scope.get('emailalertfrom') || undefined,
    smtp: scope.get('smtp'),
    repeatMs: scope.get('emailalertfreq') ?? 0,
    phases: scope.get('emailalertstatus') ?? DAEMON_PHASES,
  };
}

/** A key that is there, even as undefined, would hide a default that the object is spread over. */
export function withoutUnset<Fields extends object>(fields: Fields): Fields {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as Fields;
}
