import type { BlockedAction, Decision, Placement } from '../../model/placement.js';
import type { ClusterState } from '../../model/resource-state.js';
import { primitivesOf, type ClusterConfig, type Role } from '../../model/resources.js';
import { buildActions } from './actions.js';
import { assign } from './assign.js';
import { drawConsequences } from './consequences.js';
import { Moment } from './dates.js';
import { buildHosts } from './hosts.js';
import { scoreLocations } from './locations.js';
import { observe } from './observe.js';
import { buildPrecedences } from './orders.js';
import { clusterProperties } from './properties.js';
import { findDeadlocked, sequence } from './sequence.js';
import { Agenda, happens, type Steps } from './steps.js';
import { buildTies } from './ties.js';
import { buildUnits } from './units.js';
import type { Host, Unit, World } from './world.js';

/** Decides where every resource belongs and how to get there. `now` is wall time. */
export function place(config: ClusterConfig, state: ClusterState, now: number): Placement {
  const world = buildWorld(config, state, now);
  buildUnits(world);
  observe(world);
  scoreLocations(world);
  buildTies(world);
  for (const top of world.tops) assign(world, top);

  const agenda = new Agenda(world);
  const precedences = buildPrecedences(world);
  drawConsequences(agenda, precedences);
  const steps = sequence(agenda, precedences);
  agenda.bar(findDeadlocked(steps), 'the order constraints form a loop');

  const actions = buildActions(agenda, steps.filter(happens));
  const resources: Decision[] = [];
  for (const [leaf, own] of agenda.leaves) resources.push(...decisionsFor(agenda, leaf, own));
  const { recheckAt } = world.moment;
  return {
    resources,
    actions,
    blocked: blockedActions(agenda),
    warnings: warningsFor(world),
    ...(recheckAt !== undefined && { recheckAt }),
  };
}

function buildWorld(config: ClusterConfig, state: ClusterState, now: number): World {
  const moment = new Moment(now);
  const properties = clusterProperties(config, moment);
  const armed =
    !properties.stonithEnabled ||
    properties.haveWatchdog ||
    properties.stonithWatchdogTimeoutMs > 0 ||
    primitivesOf(config.resources).some(({ agent }) => agent.class === 'stonith');
  const hosts = buildHosts(config, state, properties);
  return { config, state, moment, properties, hosts, armed, tops: [], named: new Map(), ties: [], stale: [] };
}

function decisionsFor({ fenced }: Agenda, leaf: Unit, { stop, demote, start, promote }: Steps): Decision[] {
  const plain = leaf.promotable ? 'Unpromoted' : 'Started';
  const roles = new Map<Host, Role>(leaf.activities.map(({ host, role }) => [host, role]));
  for (const { host } of demote.filter(happens)) roles.set(host, plain);
  for (const { host } of stop.filter(happens)) roles.delete(host);
  for (const step of start) if (step.needed && happens(step)) roles.set(step.host, plain);
  for (const step of promote) if (step.needed && happens(step)) roles.set(step.host, 'Promoted');
  for (const host of fenced) roles.delete(host);

  const [resource, top, managed] = [leaf.key, leaf.top.key, !leaf.unmanaged];
  const verdict = leaf.verdict ?? '';
  if (roles.size === 0) {
    if (leaf.surplus && leaf.activities.length === 0) return [];
    return [
      { resource, top, managed, role: 'Stopped', reason: leaf.unmanaged ?? start[0]?.barred ?? verdict },
    ];
  }
  return [...roles].map(([host, role]) => {
    const held = stop.find((step) => step.host === host && step.needed)?.barred;
    const withheld = role === 'Promoted' ? undefined : promote[0]?.barred;
    const aboutRole = withheld ? `not promoted: ${withheld}` : leaf.roleVerdict;
    const placed = aboutRole ? `${verdict}; ${aboutRole}` : verdict;
    return {
      resource,
      top,
      managed,
      role,
      node: host.name,
      reason: leaf.unmanaged ?? (held ? `it cannot be stopped: ${held}` : placed),
    };
  });
}

function blockedActions(agenda: Agenda): BlockedAction[] {
  const { world, fenced } = agenda;
  const blocked: BlockedAction[] = [];
  for (const host of world.hosts.filter((other) => other.unclean && !fenced.includes(other))) {
    let cause = 'no resource is managed';
    if (!world.armed) cause = 'there is no fence device';
    else if (!world.state.quorate && world.properties.noQuorumPolicy !== 'ignore')
      cause = 'there is no quorum';
    blocked.push({ kind: 'fence', node: host.name, reason: `${host.name} ${host.unclean}, but ${cause}` });
  }
  for (const [leaf, steps] of agenda.leaves) {
    if (leaf.unmanaged && !leaf.stuck) continue;
    for (const kind of ['demote', 'stop', 'start', 'promote'] as const) {
      for (const { host, needed, barred, running } of steps[kind]) {
        // What is being stopped for good was never meant to start again.
        const idle = kind === 'start' && leaf.activeOn.includes(host);
        const wanted = (needed && !idle) || (leaf.stuck && kind === 'stop');
        if (wanted && barred && !running)
          blocked.push({ kind, resource: leaf.key, node: host.name, reason: barred });
      }
    }
  }
  return blocked;
}

function warningsFor({ armed, properties, tops }: World): string[] {
  const warnings: string[] = [];
  if (!armed && tops.length > 0) {
    warnings.push(
      'no resource is started or stopped: fencing is enabled and there is no fence device; create one, or set stonith-enabled=false',
    );
  }
  if (properties.maintenanceMode)
    warnings.push('the cluster is in maintenance mode: nothing is started, stopped or monitored');
  return warnings;
}
