/** A placement, for people and for scripts. */
import { paragraphs, section } from '../../util/text-layout.js';
import { formatDate } from '../placement/dates.js';
import { withoutInstance } from '../placement/definitions.js';
import { compareText } from '../placement/values.js';
import type { BlockedAction, Placement } from '../public/placement.js';
import type { ClusterState } from '../public/resource-state.js';
import type { ClusterConfig } from '../public/resources.js';

export function placementLines({ resources }: Placement): string[] {
  return resources
    .flatMap(({ resource, role, node }) =>
      node === undefined ? [] : `${withoutInstance(resource)} ${role} ${node}`,
    )
    .sort(compareText);
}

/** Without the calls of agents, whose parameters may be passwords. */
export function publicPlacement({ resources, actions, blocked, warnings }: Placement): object {
  const shown = actions.map((action) => {
    const { id, kind, node, after, reason } = action;
    return { id, kind, resource: 'resource' in action ? action.resource : undefined, node, after, reason };
  });
  return { resources, actions: shown, blocked, warnings };
}

export function describeBlocked({ kind, resource, node, reason }: BlockedAction): string {
  const what = resource === undefined ? `${kind} ${node}` : `${kind} ${resource}${node ? ` on ${node}` : ''}`;
  return `cannot ${what}: ${reason}`;
}

export function describePlacement(
  config: ClusterConfig,
  state: ClusterState,
  placement: Placement,
): string[] {
  const { resources, actions, blocked, warnings, recheckAt } = placement;
  const positions = new Map(actions.map(({ id }, at) => [id, at]));
  const before = actions.map(({ after }) => after.map((id) => positions.get(id) ?? -1));
  // For each action, the latest one that was found to wait for it through another.
  const impliedFor = actions.map(() => -1);
  const steps = actions.map(({ id, reason }, at) => {
    const firsts = before[at] ?? [];
    for (const first of firsts) for (const earlier of before[first] ?? []) impliedFor[earlier] = at;
    const waits = firsts
      .filter((first) => impliedFor[first] !== at)
      .map((first) => first + 1)
      .sort((a, b) => a - b);
    return `${at + 1}. ${id}${waits.length > 0 ? ` (after ${waits.join(', ')})` : ''}: ${reason}`;
  });
  const outcome = resources.map(
    ({ resource, role, node, reason }) => `${resource} ${role}${node ? ` on ${node}` : ''}: ${reason}`,
  );
  const later =
    recheckAt === undefined
      ? []
      : [`A date rule or a failure-timeout may change this at ${formatDate(recheckAt)}.`];
  return paragraphs(
    section(`Now, ${state.quorate ? 'with' : 'without'} quorum`, describeNodes(config, state)),
    section('Warnings', warnings),
    section('Actions', steps.length > 0 ? steps : ['none']),
    section('Blocked', blocked.map(describeBlocked)),
    section('Afterwards', [...new Set(outcome)]),
    later,
  );
}

function describeNodes(config: ClusterConfig, { nodes }: ClusterState): string[] {
  const names = [...new Set([...config.nodes, ...nodes].map(({ name }) => name))];
  if (names.length === 0) return ['there are no nodes; --node-up adds one'];
  return names.map((name) => {
    const node = nodes.find((one) => one.name === name);
    const active = (node?.presence === 'offline' ? [] : (node?.resources ?? []))
      .filter(({ role }) => role !== 'Stopped')
      .map(({ id, role, failures }) => {
        const failed = failures?.some(({ since }) => !since);
        return `${id}${role === 'Promoted' ? ' (promoted)' : ''}${failed ? ' (failed)' : ''}`;
      });
    return `${name} is ${node?.presence ?? 'unseen'}${active.length > 0 ? `, with ${active.join(', ')}` : ''}`;
  });
}
