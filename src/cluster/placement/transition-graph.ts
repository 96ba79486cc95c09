/** The transition graph: the actions that could take each primitive from where it is to where it belongs. */
import type { ResourceTask } from '../public/resources.js';
import { countedActiveNodes } from './apply-status.js';
import { shouldProbe } from './locations.js';
import {
  canFence,
  currentNode,
  currentRole,
  type ActiveCopy,
  type SchedulerNode,
  type SchedulerResource,
  type WorkingSet,
} from './working-set.js';

/**
 * The graph has an action for everything that might be done, such as the restart of a healthy resource. It
 * runs only if it is required and not blocked.
 */
export interface GraphAction {
  readonly task: ResourceTask | 'probe';
  readonly primitive: SchedulerResource;
  readonly node: SchedulerNode;
  /** Why it must run. Undefined while it is optional. */
  requiredReason: string | undefined;
  /** Why it cannot run. Undefined while it is runnable. */
  blockedReason: string | undefined;
  /** It is required only because of some other resource. */
  induced: boolean;
  /** It has begun, whether or not it is still wanted. */
  running: boolean;
  readonly after: GraphVertex[];
}

/** Ends when all of its actions have. With one between them, m actions wait for n through m + n edges, not m times n. */
export interface ActionSet {
  readonly task?: undefined;
  readonly after: readonly GraphAction[];
}

export type GraphVertex = GraphAction | ActionSet;

export type ActionsByTask = Record<GraphAction['task'], GraphAction[]>;

export class TransitionGraph {
  private readonly byPrimitive = new Map<SchedulerResource, ActionsByTask>();
  /** The nodes that will be fenced. Whatever runs there stops with them. */
  readonly fenced: readonly SchedulerNode[];
  /** The actions of groups and clones, gathered on first use. */
  private readonly gathered = new Map<SchedulerResource, Partial<ActionsByTask>>();
  /** Called when an action becomes required or blocked. */
  onChange: ((action: GraphAction) => void) | undefined;
  /** Whether orderings may add restarts, which they do only in the second pass of `propagateConstraints`. */
  restarting = false;

  constructor(readonly workingSet: WorkingSet) {
    const managing = workingSet.topLevel.some((top) =>
      top.primitives.some((primitive) => !primitive.unmanaged),
    );
    this.fenced = workingSet.nodes.filter((node) => managing && node.unclean && canFence(workingSet, node));
    for (const top of workingSet.topLevel) {
      for (const primitive of top.primitives) this.byPrimitive.set(primitive, this.actionsFor(primitive));
      for (const node of workingSet.nodes) this.addProbes(top, node);
    }
  }

  get primitives(): Iterable<[SchedulerResource, ActionsByTask]> {
    return this.byPrimitive;
  }

  actions(resource: SchedulerResource, task: GraphAction['task']): GraphAction[] {
    if (resource.kind === 'primitive') return this.byPrimitive.get(resource)?.[task] ?? [];
    const known = this.gathered.get(resource) ?? {};
    this.gathered.set(resource, known);
    return (known[task] ??= resource.primitives.flatMap((primitive) => this.actions(primitive, task)));
  }

  require(actions: readonly GraphAction[], why: string, induced = true): void {
    for (const action of actions) {
      if (action.requiredReason) continue;
      action.requiredReason = why;
      action.induced = induced;
      this.onChange?.(action);
    }
  }

  block(actions: readonly GraphAction[], why: string): void {
    for (const action of actions) {
      if (action.blockedReason) continue;
      action.blockedReason = why;
      this.onChange?.(action);
    }
  }

  /** Whether the action will have been done by the end: for a clone by any instance, for a group by all. */
  isRunnable(resource: SchedulerResource, task: ResourceTask): boolean {
    if (task === 'stop' || task === 'demote')
      return !this.actions(resource, task).some((action) => action.requiredReason && action.blockedReason);
    if (resource.kind === 'primitive')
      return this.actions(resource, task).some((action) => !action.blockedReason);
    const each = (child: SchedulerResource): boolean => this.isRunnable(child, task);
    return resource.kind === 'group' ? resource.children.every(each) : resource.children.some(each);
  }

  private actionsFor(primitive: SchedulerResource): ActionsByTask {
    const actions: ActionsByTask = { probe: [], demote: [], stop: [], start: [], promote: [] };
    const add = (task: ResourceTask, node: SchedulerNode, requiredReason: string | undefined): void => {
      actions[task].push(
        newAction(task, primitive, node, requiredReason, this.whyBlocked(task, primitive, node)),
      );
    };
    const { target, nextRole, placementReason, roleReason } = primitive;
    const act = !primitive.unmanaged;
    for (const copy of primitive.activeCopies) {
      const { node, role, mustDemote } = copy;
      add('stop', node, act ? whyStop(primitive, copy) : undefined);
      const outranked = nextRole === 'Promoted' ? undefined : (roleReason ?? placementReason);
      if (role === 'Promoted') add('demote', node, act ? (mustDemote ?? outranked) : undefined);
    }
    if (!target || primitive.blocked) return actions;
    const there = primitive.activeCopies.find(({ node }) => node === target);
    add('start', target, there ? undefined : placementReason);
    if (nextRole === 'Promoted') add('promote', target, there?.role === 'Promoted' ? undefined : roleReason);
    return actions;
  }

  private whyBlocked(
    task: ResourceTask,
    primitive: SchedulerResource,
    node: SchedulerNode,
  ): string | undefined {
    const { state, properties } = this.workingSet;
    if (task === 'stop' || task === 'demote') {
      if (primitive.unmanaged) return primitive.unmanaged;
      if (node.online || this.fenced.includes(node)) return undefined;
      return `${node.name} ${node.unusable}${node.unclean ? ' and cannot be fenced without quorum' : ''}`;
    }
    const policy = state.quorate || primitive.requires === 'nothing' ? 'ignore' : properties.noQuorumPolicy;
    const active = currentRole(primitive) !== 'Stopped' || primitive.resumingOn !== undefined;
    const spared =
      policy === 'ignore' ||
      (active && (policy === 'freeze' || (policy === 'demote' && primitive.promotable)));
    return spared ? undefined : `there is no quorum, and no-quorum-policy is ${policy}`;
  }

  private addProbes(top: SchedulerResource, node: SchedulerNode): void {
    const joining = node.state?.presence === 'pending';
    if (!this.workingSet.properties.enableStartupProbes || !(node.online || joining) || node.unclean) return;
    // One probe on a node covers all instances of an anonymous clone.
    const local = top.children.find((instance) => instance.activeOn.includes(node)) ?? top.children[0];
    for (const primitive of top.anonymous ? (local?.primitives ?? []) : top.primitives) {
      const { peers } = primitive;
      if (
        primitive.orphaned ||
        !shouldProbe(primitive, node) ||
        peers.some(({ probedOn }) => probedOn.includes(node))
      )
        continue;
      if (!joining)
        this.actions(primitive, 'probe').push(
          newAction('probe', primitive, node, 'its state there is unknown'),
        );
      else if (peers.every(({ activeOn }) => activeOn.length === 0)) {
        for (const peer of peers)
          this.block(this.actions(peer, 'start'), `${node.name} is still joining, and may be running it`);
      }
    }
  }
}

export function newAction(
  task: GraphAction['task'],
  primitive: SchedulerResource,
  node: SchedulerNode,
  requiredReason?: string,
  blockedReason?: string,
): GraphAction {
  return { task, primitive, node, requiredReason, blockedReason, induced: false, running: false, after: [] };
}

function whyStop(primitive: SchedulerResource, { node, mustStop }: ActiveCopy): string | undefined {
  if (mustStop) return mustStop;
  if (!primitive.target) return primitive.placementReason;
  const activeNodes = countedActiveNodes(primitive);
  if (activeNodes.length > 1) {
    const spared = node === primitive.target && primitive.meta['multiple-active'] === 'stop_unexpected';
    return spared ? undefined : `it is active on ${activeNodes.map(({ name }) => name).join(' and ')}`;
  }
  if (node === primitive.target) return undefined;
  return node === currentNode(primitive)
    ? `it moves to ${primitive.target.name}: ${primitive.placementReason}`
    : `${node.name} ${node.unusable}`;
}

/** Whether an action will be carried out, by an agent or by fencing. */
export function willRun({ requiredReason, blockedReason, running, primitive, task }: GraphAction): boolean {
  return running || (!!requiredReason && !blockedReason && (!primitive.unmanaged || task === 'probe'));
}
