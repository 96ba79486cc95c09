import { excerpt } from '../../../util/text.js';
import { withoutInstance } from '../../placement/definitions.js';
import type { Action, FenceAction } from '../../public/placement.js';
import { allResources, primitivesOf, type ClusterConfig } from '../../public/resources.js';
import { attributeProblem } from '../attributes.js';
import { isActive } from '../peers.js';
import type { ClusterRequest, CoordinatorCommand, FenceResult, Requester } from '../protocol.js';
import type { StepContext } from '../step-context.js';
import type { ClusterView } from '../view.js';
import { missingWatchdogs } from '../watchdog-fencing.js';
import { ConfigChanges } from './config-changes.js';
import { answer, command, refuse, type CoordinatorDecision } from './decisions.js';
import { FenceScheduler } from './fence-scheduler.js';
import { ReleaseTimers } from './release-timers.js';

/** A part of a coordinator's tick. Its decisions are applied before the view for the next phase is taken. */
export type CoordinatorPhase = (view: ClusterView) => CoordinatorDecision[];

interface WaitingRequest {
  readonly requester: Requester;
  readonly deadline: number;
  /** Either that no action is left, or only that every member has acknowledged its commands. */
  readonly until: 'settled' | 'acknowledged';
}

/**
 * The one node of a partition that decides. It keeps no plan: at every tick it places the resources afresh and begins
 * the actions that wait for no other. So a successor needs nothing but the members' reports.
 */
export class Coordinator {
  private readonly changes: ConfigChanges;
  private readonly fencing: FenceScheduler;
  private readonly releaseTimers: ReleaseTimers;
  private readonly requests: { request: ClusterRequest; requester: Requester }[] = [];
  private waiting: WaitingRequest[] = [];
  private admitted = new Set<string>();
  private memberJoined = false;
  private actionsUnderWay = false;
  /** Why nothing is being started. */
  private holdReason: string | undefined;
  /** What the last tick saw, in order to notice changes. */
  private lastAbsent = '';
  private lastConfig: ClusterConfig | undefined;
  private lastWarnings: readonly string[] = [];

  constructor(private readonly context: StepContext) {
    this.changes = new ConfigChanges(context);
    this.fencing = new FenceScheduler(context);
    this.releaseTimers = new ReleaseTimers(context);
  }

  get isBusy(): boolean {
    return this.actionsUnderWay;
  }

  get notices(): string[] {
    const hold = this.holdReason === undefined ? [] : [`nothing is started: ${this.holdReason}`];
    return [...hold, ...this.fencing.notices];
  }

  /** It is served at the next tick. */
  addRequest(request: ClusterRequest, requester: Requester): void {
    this.requests.push({ request, requester });
  }

  onFenceResult(executor: string, result: FenceResult): CoordinatorDecision[] {
    return this.fencing.onResult(executor, result);
  }

  resign(): CoordinatorDecision[] {
    const cause = 'the coordinator has changed';
    return [
      ...[...this.requests, ...this.waiting].map(({ requester }) => refuse(requester, `${cause}; try again`)),
      ...this.changes.refuseAll(cause),
      ...this.fencing.refuseAll(`${cause}; try again`),
    ];
  }

  /** What a coordinator does at one tick, in order. */
  tickPhases(): CoordinatorPhase[] {
    const requests = this.requests.splice(0);
    return [
      (view) => this.admitMembers(view),
      ...requests.map(
        ({ request, requester }): CoordinatorPhase =>
          (view) =>
            this.serve(request, requester, view),
      ),
      (view) => this.updateDownNodes(view),
      (view) => this.changes.tick(view),
      (view) => this.act(view),
      (view) => this.endTick(view),
    ];
  }

  /**
   * A node that was down may have come back in a partition that this one could not see. That partition had quorum, so
   * every quorum includes a node that knows of it. Therefore, until this partition has quorum, a node stays down only
   * if each new member agrees.
   */
  private admitMembers({ members, quorum, down }: ClusterView): CoordinatorDecision[] {
    const joined = members.filter(({ membershipId }) => !this.admitted.has(membershipId));
    this.admitted = new Set(members.map(({ membershipId }) => membershipId));
    this.memberJoined = joined.length > 0;
    if (quorum.problemWith(quorum.votesOf(members) - quorum.votesOf(joined)) === undefined) return [];
    return [...down]
      .filter((node) => joined.some(({ report }) => !report.down.includes(node)))
      .map((node) => ({ kind: 'forget-down', node }));
  }

  /**
   * Marks the nodes whose release time has passed as down, and sends the members the list whenever a node is lost or
   * down. Nothing is begun until all have acknowledged it, which proves that they still vote for this node. Otherwise
   * a coordinator that is cut off would fence the first node that it misses, while it still counts the others' votes.
   */
  private updateDownNodes(view: ClusterView): CoordinatorDecision[] {
    const decisions: CoordinatorDecision[] = [];
    const released = this.releaseTimers.expired(view).map(({ name }) => name);
    for (const node of released) {
      decisions.push({ kind: 'mark-down', node }, ...this.fencing.finish(node));
      this.context.log('warn', `${node} is now assumed to run no resources`);
      this.context.requestTick();
    }
    const nodes = [...view.down, ...released].sort();
    const absent = `${nodes.join()} ${view.lost.map(({ name }) => name).join()}`;
    if (this.memberJoined || absent !== this.lastAbsent) {
      for (const { name } of view.members.slice(1)) decisions.push(command(name, { kind: 'down', nodes }));
    }
    this.lastAbsent = absent;
    return decisions;
  }

  /** Once every member has acknowledged its commands, begins what is ready and answers those who waited for that. */
  private act(view: ClusterView): CoordinatorDecision[] {
    if (this.memberJoined || view.config !== this.lastConfig) this.fencing.retryNow();
    this.lastConfig = view.config;
    const acknowledged = view.members.every(({ upToDate }) => upToDate);
    const { decisions, settled } = acknowledged ? this.transition(view) : { decisions: [], settled: false };
    const stillWaiting: WaitingRequest[] = [];
    for (const wait of this.waiting) {
      const done = wait.until === 'settled' ? settled : acknowledged;
      if (done || this.context.isDue(wait.deadline)) decisions.push(answer(wait.requester, done));
      else stillWaiting.push(wait);
    }
    this.waiting = stillWaiting;
    return decisions;
  }

  private endTick(view: ClusterView): CoordinatorDecision[] {
    this.releaseTimers.rememberMembers(view);
    return [];
  }

  /** `settled` means that nothing is left to do. */
  private transition(view: ClusterView): { decisions: CoordinatorDecision[]; settled: boolean } {
    const { members, properties, quorum, unsettledReason, unheardNode, unreadableNode } = view;
    // Without quorum each member stops its own resources, and the coordinator has nothing to do.
    const idle = !quorum.isQuorate && !['ignore', 'freeze'].includes(properties.noQuorumPolicy);
    this.holdReason =
      unsettledReason ??
      (unreadableNode && `${unreadableNode} cannot read its configuration`) ??
      (unheardNode && `${unheardNode} has not been heard yet`);
    this.actionsUnderWay = false;
    if (idle || this.holdReason !== undefined || members.some(({ report }) => report.releasing)) {
      return { decisions: this.fencing.tick(view, idle ? [] : undefined), settled: idle };
    }

    const placement = view.placement();
    const { actions } = placement;
    const warnings = [...placement.warnings, ...missingWatchdogs(view)];
    this.context.wakeBy(view.recheckTime(placement));
    for (const warning of warnings)
      if (!this.lastWarnings.includes(warning)) this.context.log('warn', warning);
    this.lastWarnings = warnings;
    const decisions = [
      ...this.fencing.tick(view, actions.filter(isFence)),
      ...this.beginActions(actions, view),
    ];
    return { decisions, settled: actions.length === 0 && !this.actionsUnderWay };
  }

  private beginActions(actions: readonly Action[], view: ClusterView): CoordinatorDecision[] {
    const { members, properties, lost } = view;
    // With fencing, placement itself makes the starts wait for a lost node.
    const unreleased = properties.stonithEnabled ? undefined : lost[0];
    if (unreleased) this.holdReason = `${unreleased.name} is lost, and is given time to stop its resources`;
    const pending = members
      .flatMap(({ resources }) => [...resources.values()])
      .filter((record) => record.pending);
    const room = (properties.batchLimit || Infinity) - pending.length;
    const commands: CoordinatorDecision[] = [];
    for (const action of actions) {
      if (isFence(action) || action.after.length > 0 || ('running' in action && action.running)) continue;
      if (unreleased && (action.kind === 'start' || action.kind === 'promote')) continue;
      const member = members.find(({ name }) => name === action.node);
      if (!member || member.resources.get(action.resource)?.pending || commands.length >= room) continue;
      commands.push(command(member.name, { kind: 'action', action }));
    }
    this.actionsUnderWay = pending.length > 0 || commands.length > 0;
    return commands;
  }

  private serve(request: ClusterRequest, requester: Requester, view: ClusterView): CoordinatorDecision[] {
    const { members, peers, config, properties } = view;
    const node = 'node' in request ? request.node : undefined;
    if (node !== undefined && node !== view.node && !peers.has(node)) {
      const isListed = view.newcomers.includes(node);
      return [
        refuse(
          requester,
          isListed ? `${node} has not joined the cluster` : `there is no node ${excerpt(node)}`,
        ),
      ];
    }
    const chosen = members.filter(({ name }) => name === (node ?? name));
    const commandChosen = (given: CoordinatorCommand): CoordinatorDecision[] => {
      if (chosen.length === 0) return [refuse(requester, `${node} is not online`)];
      this.waiting.push({ requester, deadline: Infinity, until: 'acknowledged' });
      return chosen.map(({ name }) => command(name, given));
    };
    switch (request.kind) {
      case 'change':
        this.changes.add(request, requester);
        return [];
      case 'settle':
        this.waiting.push({ requester, deadline: this.context.now + request.timeoutMs, until: 'settled' });
        return [];
      case 'fence':
        this.fencing.request(request.node, request.method ?? properties.stonithAction, requester);
        return [];
      case 'confirm': {
        const peer = peers.get(request.node);
        if (!peer || isActive(peer)) return [refuse(requester, `${node} is online`)];
        this.context.log('warn', `an operator says that ${node} is off`);
        return [
          { kind: 'mark-fenced', node: peer.name },
          ...this.fencing.finish(peer.name),
          answer(requester, true),
        ];
      }
      case 'attribute': {
        const problem = attributeProblem(request, chosen[0]?.report.attributes ?? {});
        return problem === undefined ? commandChosen(request) : [refuse(requester, problem)];
      }
      case 'cleanup':
      case 'refresh':
      case 'restart': {
        const { kind, resource } = request;
        if (kind !== 'restart') this.fencing.retryNow();
        if (resource === undefined) return commandChosen({ kind });
        const id = withoutInstance(resource);
        const named = allResources(config.resources).filter((each) => each.id === id);
        const isOrphan = members.some(({ resources }) => resources.has(resource));
        if (named.length === 0 && !isOrphan)
          return [refuse(requester, `there is no resource ${excerpt(resource)}`)];
        return commandChosen({ kind, resources: [id, ...primitivesOf(named).map((each) => each.id)] });
      }
    }
  }
}

function isFence(action: Action): action is FenceAction {
  return action.kind === 'fence';
}
