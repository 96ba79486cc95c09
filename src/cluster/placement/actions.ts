/** Turns the transition graph into the actions of a placement, and adds fencing. */
import type { Action, AgentAction, FenceAction, RecordAction } from '../public/placement.js';
import type { ResourceState } from '../public/resource-state.js';
import { CallBuilder } from './calls.js';
import { callSite } from './resources.js';
import { willRun, type GraphAction, type GraphVertex, type TransitionGraph } from './transition-graph.js';
import type { SchedulerNode, WorkingSet } from './working-set.js';

/** `Action.after` names this many of each kind. Naming every probe of a large group for each start would be quadratic. */
const MOST_NAMED = 64;
const AWAITED_KINDS = ['fence', 'probe', 'demote', 'stop', 'start', 'promote'] as const;
const RECORD_KINDS = ['forget-failures', 'forget-resource'] as const;

/** An action that others wait for. */
interface Awaited {
  /** The position of its kind in `AWAITED_KINDS`. */
  readonly kind: number;
  readonly id: string;
  /** The latest vertex that has named it, so that none names it twice. */
  namedBy: GraphVertex | undefined;
}

/** `sequence` has each vertex after those that it waits for. */
export function buildActions(graph: TransitionGraph, sequence: readonly GraphVertex[]): Action[] {
  const builder = new ActionBuilder(graph);
  for (const vertex of sequence) builder.add(vertex);
  return [...builder.actions.values()];
}

class ActionBuilder {
  /** Two instances of an anonymous clone on one node have the same action ids, so the map keeps one of each. */
  readonly actions = new Map<string, Action>();
  /** What it means to wait for a vertex. */
  private readonly awaited = new Map<GraphVertex, readonly Awaited[]>();
  /** By `SchedulerNode.index`, and then by resource. */
  private readonly records: ReadonlyMap<string, ResourceState>[];
  private readonly byId = new Map<string, Awaited>();
  private readonly calls = new CallBuilder();

  constructor(private readonly graph: TransitionGraph) {
    const { nodes, stale } = graph.workingSet;
    this.records = nodes.map(({ state }) => new Map(state?.resources.map((record) => [record.id, record])));
    for (const action of fenceActions(graph)) this.actions.set(action.id, action);
    for (const { kind, resource, node, reason } of stale.filter((record) => !record.node.unclean)) {
      const id = recordActionId(kind, resource, node);
      this.actions.set(id, { kind, id, resource, node: node.name, after: [], reason });
    }
  }

  add(vertex: GraphVertex): void {
    const waits = this.waitsOf(vertex);
    if (vertex.task === undefined) this.awaited.set(vertex, waits);
    else if (this.graph.fenced.includes(vertex.node)) {
      // An action on a node that will be fenced never runs, so the fencing and its own predecessors take its place.
      const fence = this.named('fence', fenceId(vertex.node));
      const needsFence = vertex.primitive.requires === 'fencing' && !waits.includes(fence);
      this.awaited.set(vertex, needsFence ? [fence, ...waits] : waits);
    } else {
      const action = this.agentAction(vertex, waits);
      this.actions.set(action.id, action);
      this.awaited.set(vertex, [this.named(action.kind, action.id)]);
    }
  }

  private named(kind: (typeof AWAITED_KINDS)[number], id: string): Awaited {
    const awaited = this.byId.get(id) ?? { kind: AWAITED_KINDS.indexOf(kind), id, namedBy: undefined };
    this.byId.set(id, awaited);
    return awaited;
  }

  private waitsOf(vertex: GraphVertex): readonly Awaited[] {
    const { after } = vertex;
    if (after.length <= 1) return (after[0] && this.awaited.get(after[0])) ?? [];
    const waits: Awaited[] = [];
    const counts = AWAITED_KINDS.map(() => 0);
    for (const first of after) {
      for (const awaited of this.awaited.get(first) ?? []) {
        const count = counts[awaited.kind] ?? 0;
        if (count >= MOST_NAMED || awaited.namedBy === vertex) continue;
        counts[awaited.kind] = count + 1;
        awaited.namedBy = vertex;
        waits.push(awaited);
      }
    }
    return waits;
  }

  private agentAction(action: GraphAction, waits: readonly Awaited[]): AgentAction {
    const { graph } = this;
    const { task, primitive, node } = action;
    const record = this.records[node.index]?.get(primitive.key);
    const running = action.running || (task === 'probe' && record?.pending === 'probe');
    const call = this.calls.build(
      callSite(graph.workingSet, primitive, node),
      task === 'probe' ? 'monitor' : task,
    );
    const down = task === 'stop' || task === 'demote';
    const resuming =
      task === 'stop' && node === primitive.target && graph.actions(primitive, 'start').some(willRun);
    const id = actionId(graph, action);
    return {
      kind: task,
      id,
      resource: primitive.key,
      node: node.name,
      after: running ? [] : this.idsBefore(action, waits).filter((first) => first !== id),
      reason: action.requiredReason ?? 'it has begun',
      call: down ? { ...call, agent: record?.agent ?? call.agent, ...(resuming && { resuming }) } : call,
      running,
    };
  }

  private idsBefore(action: GraphAction, waits: readonly Awaited[]): string[] {
    const fences = awaitedFences(this.graph, action);
    const ids = fences.concat(waits.map(({ id }) => id).filter((id) => !fences.includes(id)));
    if (this.graph.workingSet.stale.length === 0) return ids;
    const forgets = RECORD_KINDS.map((kind) => recordActionId(kind, action.primitive.key, action.node));
    return ids.concat(forgets.filter((id) => this.actions.has(id)));
  }
}

function recordActionId(kind: RecordAction['kind'], resource: string, node: SchedulerNode): string {
  return `${kind} ${resource} on ${node.name}`;
}

function fenceId(node: SchedulerNode): string {
  return `fence ${node.name}`;
}

function actionId(graph: TransitionGraph, action: GraphAction): string {
  const { task, primitive, node } = action;
  const again =
    !action.running && graph.actions(primitive, task).some((other) => other.running && other.node === node);
  return `${task} ${primitive.key} on ${node.name}${again ? ' again' : ''}`;
}

function awaitedFences({ fenced }: TransitionGraph, { task, primitive }: GraphAction): string[] {
  if (task === 'probe' || primitive.requires === 'nothing') return [];
  // An instance may be unable to stop while its peer on a lost node is unaccounted for, as with a lock manager.
  const hasPeer = (node: SchedulerNode): boolean =>
    primitive.requires === 'fencing' && primitive.top.activeOn.includes(node);
  if (task === 'stop' || task === 'demote') return fenced.filter(hasPeer).map(fenceId);
  const mayBeThere = (node: SchedulerNode): boolean =>
    primitive.scores[node.index] !== undefined &&
    !primitive.peers.some(({ probedOn }) => probedOn.includes(node));
  return fenced.filter((node) => primitive.requires === 'fencing' || mayBeThere(node)).map(fenceId);
}

function fenceActions({ workingSet, fenced }: TransitionGraph): FenceAction[] {
  const isCoordinator = ({ name }: SchedulerNode): number => Number(name === workingSet.state.coordinator);
  const queue = fenced.toSorted((a, b) => isCoordinator(a) - isCoordinator(b));
  return queue.map((node, at) => ({
    kind: 'fence',
    id: fenceId(node),
    node: node.name,
    after:
      workingSet.properties.concurrentFencing && !isCoordinator(node) ? [] : queue.slice(0, at).map(fenceId),
    reason: `${node.name} ${node.unclean}`,
    method: workingSet.properties.stonithAction,
    delayMs: priorityDelay(workingSet, node),
  }));
}

/** In an even split, the node that runs the resources of highest priority gets a head start. */
function priorityDelay(workingSet: WorkingSet, target: SchedulerNode): number {
  const { nodes, properties } = workingSet;
  const majority = nodes.filter(({ online }) => online).length * 2 > nodes.length;
  if (properties.priorityFencingDelayMs === 0 || target.online || majority) return 0;
  const priorities = nodes.map(() => 0);
  for (const primitive of workingSet.topLevel
    .flatMap((top) => top.primitives)
    .filter(({ failed }) => !failed)) {
    const priority = Number(primitive.meta.priority) || 0;
    for (const { node, role } of priority === 0 ? [] : primitive.activeCopies) {
      priorities[node.index] = (priorities[node.index] ?? 0) + priority + Number(role === 'Promoted');
    }
  }
  const wins =
    priorities[target.index] === Math.max(...priorities) && Math.max(...priorities) > Math.min(...priorities);
  return wins ? properties.priorityFencingDelayMs : 0;
}
