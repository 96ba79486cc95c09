/** Turns steps into the actions of a placement, and adds fencing. */
import type { Action, AgentAction, FenceAction, RecordAction } from '../../model/placement.js';
import { buildCall } from './calls.js';
import { happens, type Agenda, type Step } from './steps.js';
import { callSite } from './units.js';
import type { Host, World } from './world.js';

export function buildActions(agenda: Agenda, steps: readonly Step[]): Action[] {
  const { world, fenced } = agenda;
  const tidying = world.stale
    .filter(({ host }) => !host.unclean)
    .map(({ kind, resource, host, reason }): RecordAction => {
      return {
        kind,
        id: `${kind} ${resource} on ${host.name}`,
        resource,
        node: host.name,
        after: [],
        reason,
      };
    });
  const own = steps
    .filter(({ host }) => !fenced.includes(host))
    .map((step) => agentAction(agenda, step, tidying));
  // Two copies of an anonymous clone on one node look the same from here.
  const byId = new Map([...fenceActions(agenda), ...tidying, ...own].map((action) => [action.id, action]));
  const ordered: Action[] = [];
  const list = (id: string): void => {
    const action = byId.get(id);
    if (!action) return;
    byId.delete(id);
    action.after.forEach(list);
    ordered.push(action);
  };
  [...byId.keys()].forEach(list);
  return ordered;
}

function fenceId(host: Host): string {
  return `fence ${host.name}`;
}

function stepId(agenda: Agenda, step: Step): string {
  const { verb, leaf, host } = step;
  const again =
    !step.running && agenda.steps(leaf, verb).some((other) => other.running && other.host === host);
  return `${verb} ${leaf.key} on ${host.name}${again ? ' again' : ''}`;
}

function agentAction(agenda: Agenda, step: Step, tidying: readonly RecordAction[]): AgentAction {
  const { verb, leaf, host } = step;
  const record = host.state?.resources.find(({ id }) => id === leaf.key);
  const running = step.running || (verb === 'probe' && record?.pending === 'probe');
  const call = buildCall(callSite(agenda.world, leaf, host), verb === 'probe' ? 'monitor' : verb, 0);
  const down = verb === 'stop' || verb === 'demote';
  const resuming = verb === 'stop' && host === leaf.target && agenda.steps(leaf, 'start').some(happens);
  const id = stepId(agenda, step);
  const after = new Set(running ? [] : awaitedFences(agenda, step));
  if (!running) collectWaits(agenda, step, after, new Set());
  for (const tidy of running ? [] : tidying)
    if (tidy.resource === leaf.key && tidy.node === host.name) after.add(tidy.id);
  after.delete(id);
  return {
    kind: verb,
    id,
    resource: leaf.key,
    node: host.name,
    after: [...after],
    reason: step.needed ?? 'it has begun',
    call: down ? { ...call, agent: record?.agent ?? call.agent, ...(resuming && { resuming }) } : call,
    running,
  };
}

/** A step on a node that is fenced stands for the fencing, and for all that it would have waited for. */
function collectWaits(agenda: Agenda, step: Step, ids: Set<string>, seen: Set<Step>): void {
  for (const first of step.after) {
    if (seen.has(first)) continue;
    seen.add(first);
    if (!agenda.fenced.includes(first.host)) ids.add(stepId(agenda, first));
    else {
      if (first.leaf.requires === 'fencing') ids.add(fenceId(first.host));
      collectWaits(agenda, first, ids, seen);
    }
  }
}

function awaitedFences({ fenced }: Agenda, { verb, leaf }: Step): string[] {
  if (verb === 'probe' || leaf.requires === 'nothing') return [];
  // An instance may be unable to stop while its peer on a lost node is unaccounted for, as with a lock manager.
  const hasPeer = (host: Host): boolean => leaf.requires === 'fencing' && leaf.top.activeOn.includes(host);
  if (verb === 'stop' || verb === 'demote') return fenced.filter(hasPeer).map(fenceId);
  const mayBeThere = (host: Host): boolean =>
    leaf.scores[host.index] !== undefined &&
    !leaf.top.leaves.some(({ key, probedOn }) => key === leaf.key && probedOn.includes(host));
  return fenced.filter((host) => leaf.requires === 'fencing' || mayBeThere(host)).map(fenceId);
}

function fenceActions({ world, fenced }: Agenda): FenceAction[] {
  const isCoordinator = ({ name }: Host): number => Number(name === world.state.coordinator);
  const queue = fenced.toSorted((a, b) => isCoordinator(a) - isCoordinator(b));
  return queue.map((host, at) => ({
    kind: 'fence',
    id: fenceId(host),
    node: host.name,
    after: world.properties.concurrentFencing && !isCoordinator(host) ? [] : queue.slice(0, at).map(fenceId),
    reason: `${host.name} ${host.unclean}`,
    method: world.properties.stonithAction,
    delayMs: priorityDelay(world, host),
  }));
}

/** In an even split, the node that runs the resources of highest priority gets a head start. */
function priorityDelay(world: World, target: Host): number {
  const { hosts, properties } = world;
  const majority = hosts.filter(({ online }) => online).length * 2 > hosts.length;
  if (properties.priorityFencingDelayMs === 0 || target.online || majority) return 0;
  const worth = hosts.map(() => 0);
  for (const leaf of world.tops.flatMap((top) => top.leaves).filter(({ failed }) => !failed)) {
    const priority = Number(leaf.meta.priority) || 0;
    for (const { host, role } of priority === 0 ? [] : leaf.activities) {
      worth[host.index] = (worth[host.index] ?? 0) + priority + Number(role === 'Promoted');
    }
  }
  const wins = worth[target.index] === Math.max(...worth) && Math.max(...worth) > Math.min(...worth);
  return wins ? properties.priorityFencingDelayMs : 0;
}
