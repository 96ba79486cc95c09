import { formatEndpoint } from '../../model/address.js';
import type { ServerStatus } from '../../model/status.js';
import { plural, redactUrl } from '../../util/text.js';
import { inconclusiveChecks } from '../condition.js';
import type { Finding } from '../contract.js';
import type { DaemonFacts, Examination } from '../public/diagnosis.js';
import { blackHoles } from './black-holes.js';
import {
  arp,
  depooling,
  ecmp,
  forwarding,
  ipvsSupport,
  schedulers,
  serverRoutes,
  serviceAddresses,
} from './kernel-rules.js';
import { error, ok, orOk, skipped, some, warning, type DoctorRule, type RuleResult } from './rule.js';

/** What the daemon always has open, and what the checks leave for logs, pools, BGP and the API. */
const SPARE_DESCRIPTORS = 192;
const MOST_FINDINGS_OF_A_RULE = 50;

const descriptors: DoctorRule = ({ descriptorLimit: limit, checks, daemon }) => {
  if (checks === 0) return [];
  if (limit === Infinity) return [skipped('the limit cannot be read')];
  const needed = checks + SPARE_DESCRIPTORS;
  const has = `${daemon ? 'the daemon' : 'a daemon started from here'} may open ${limit} descriptors`;
  if (limit >= needed) return [ok(`${has}, enough for ${plural(checks, 'check')}`)];
  const roomy = 2 ** Math.ceil(Math.log2(2 * needed));
  return [
    error(
      `${has}, and needs ${needed} when its ${plural(checks, 'check')} all wait`,
      `set LimitNOFILE=${roomy} in its systemd unit, or run "ulimit -n ${roomy}" before it, and restart it`,
    ),
  ];
};

const config: DoctorRule<DaemonFacts> = ({ reloadError }) =>
  reloadError
    ? [
        warning(
          `the last reload was refused: ${reloadError}`,
          'mend the file and run "ballast reload"; a restart would fail',
        ),
      ]
    : [];

const problems: DoctorRule<DaemonFacts> = (daemon) =>
  daemon.problems.map(({ severity, source, message, fix }) => ({
    severity,
    message: `${source}: ${message}`,
    fix,
  }));

/** A service that is ready, but only by its fallback or by servers that fail. */
function lastResort(name: string, servers: readonly ServerStatus[], fix: string): RuleResult[] {
  const pooled = servers.filter((server) => server.pooled);
  const held = pooled.filter(({ reason }) => reason.code === 'held-by-threshold').length;
  if (pooled.some(({ role }) => role === 'fallback'))
    return [warning(`${name} is served by its fallback`, fix)];
  if (held === 0) return [];
  const kept = `the depool threshold keeps ${plural(held, 'failed server')} in`;
  return [
    held === pooled.length
      ? error(`no server of ${name} is up; ${kept}`, fix)
      : warning(`${name}: ${kept}`, fix),
  ];
}

const services: DoctorRule<DaemonFacts> = (daemon) => {
  const faults = daemon.services.flatMap(
    ({ service: { name, pool: source }, ready, reason, tableError, pool, servers }) => {
      const look = `"ballast status ${name}" says why for each server`;
      const stale =
        source && pool?.problem && `the pool ${redactUrl(source.source.url)} of ${name}: ${pool.problem}`;
      return [
        ...(tableError ? [error(`${name}: ${tableError}`, 'the daemon keeps trying; remove the cause')] : []),
        ...(ready || tableError ? [] : [error(`${name} is not ready: ${reason}`, look)]),
        ...lastResort(name, servers, look),
        ...(stale ? [warning(stale, 'mend the source; until then the last good list is used')] : []),
      ];
    },
  );
  return orOk(faults, 'every service is ready');
};

const checks: DoctorRule<DaemonFacts> = (daemon) =>
  daemon.services.flatMap(({ service, servers }) => {
    const serversByCause = new Map<string, string[]>();
    for (const server of servers) {
      for (const { name, last } of inconclusiveChecks(server)) {
        const cause = `${name}: ${last?.reason}`;
        if (!serversByCause.has(cause)) serversByCause.set(cause, []);
        serversByCause.get(cause)?.push(formatEndpoint({ address: server.host, port: server.port }));
      }
    }
    return [...serversByCause].map(([cause, names]) =>
      error(
        `${service.name}: the check of ${some(names)} stays inconclusive (${cause})`,
        'remove the cause on this director; until then a server keeps its state, even if it fails',
      ),
    );
  });

const bgp: DoctorRule<DaemonFacts> = (daemon) => {
  if (!daemon.bgp) return [];
  const down = daemon.bgp.peers.filter(({ state }) => state !== 'established');
  const report = down.length === daemon.bgp.peers.length ? error : warning;
  const faults = down.map(({ name, lastError = 'no error yet' }) =>
    report(
      `the peering with ${name} is down: ${lastError}`,
      "compare the addresses, AS numbers and password with the router's",
    ),
  );
  const doubts = daemon.bgp.peers.flatMap(({ name, warnings }) =>
    warnings.map((text) => warning(`${name}: ${text}`, "compare the peer's settings with the router's")),
  );
  const { drain } = daemon.bgp;
  const drained = drain
    ? [
        warning(
          `this director is ${drain.state}, by ${drain.by}`,
          'when the work is done, run "ballast bgp resume"',
        ),
      ]
    : [];
  return [...orOk(faults, 'every peering is established'), ...doubts, ...drained];
};

const vrrp: DoctorRule<DaemonFacts> = (daemon) => {
  if (!daemon.vrrp) return [];
  const look = '"ballast vrrp status" shows all that it tracks';
  const faults = daemon.vrrp.instances.flatMap(({ name, state, reason, tracked, handedOverBy }) => {
    if (state === 'fault' || state === 'stop')
      return [error(`${name} cannot become master: ${reason}`, look)];
    return [
      ...tracked
        .filter(({ passes }) => passes === false)
        .map((each) =>
          warning(`${name} has a lower priority for ${each.kind} ${each.name}: ${each.reason}`, look),
        ),
      ...(handedOverBy === undefined
        ? []
        : [
            warning(
              `${handedOverBy} has handed ${name} over`,
              'when the work is done, run "ballast vrrp resume"',
            ),
          ]),
    ];
  });
  return orOk(faults, 'every instance can be master');
};

/** Judges what was found out about a machine. Pure. */
export function diagnose(examination: Examination): Finding[] {
  const { kernel, daemon } = examination;
  const kernelRules = {
    kernel: ipvsSupport,
    scheduler: schedulers,
    depooling,
    forwarding,
    'service-address': serviceAddresses,
    'server-route': serverRoutes,
    arp,
    ecmp,
    'black-hole': blackHoles,
  };
  return [
    ...(kernel
      ? apply(kernelRules, { ...examination, kernel })
      : [
          {
            rule: 'kernel',
            ...skipped(
              `${examination.needsNoKernel ? 'there is no service' : 'the data plane is not IPVS'}, so the kernel's rules do not apply`,
            ),
          },
        ]),
    ...apply({ descriptors }, examination),
    ...(daemon ? apply({ daemon: problems, config, services, checks, bgp, vrrp }, daemon) : []),
  ];
}

function apply<Facts>(rules: Readonly<Record<string, DoctorRule<Facts>>>, facts: Facts): Finding[] {
  return Object.entries(rules).flatMap(([rule, judge]) => {
    const verdicts = judge(facts);
    const [next, ...others] = verdicts.splice(MOST_FINDINGS_OF_A_RULE);
    if (next) verdicts.push({ ...next, message: `and ${others.length + 1} more like these`, fix: '' });
    return verdicts.map((verdict) => ({ rule, ...verdict }));
  });
}
