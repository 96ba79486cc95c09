import type { Holding } from '../../heartbeat/public/types.js';
import { withoutInstance } from '../placement/definitions.js';
import type { ClusterProperties } from '../placement/properties.js';
import type { Placement } from '../public/placement.js';
import type { ClusterState, NodeState, Presence, ResourceState } from '../public/resource-state.js';
import { primitivesOf, type Attributes, type ClusterConfig } from '../public/resources.js';
import { holdingOf, type HaresourcesFacts } from './haresources.js';
import { NO_HISTORY, type ConfigHistory, type ConflictFacts } from './history.js';
import {
  SCORE_PER_PING_NODE,
  withImplicitConstraints,
  type ConstraintSources,
} from './implicit-constraints.js';
import type { StepTime } from './input-output.js';
import type { LeftRunningEntry } from './left-running-entry.js';
import {
  currentReport,
  isActive,
  isLegacyPartner,
  isMemberOf,
  type PeerFacts,
  type PeerNode,
} from './peers.js';
import type { MemberReport } from './protocol.js';
import { Quorum } from './quorum.js';
import { isNewer, type StoredConfig } from './revision.js';
import type { ManagerSetup } from './setup.js';
import type { ViewCache } from './view-cache.js';
import type { VoterReport } from './voter-list.js';

/** The node attribute that the groups of haresources follow. */
const CONNECTIVITY = 'ballast-connectivity';

/** The state of the manager's components, as read-only data. */
export interface ViewFacts {
  readonly setup: ManagerSetup;
  readonly time: StepTime;
  readonly membership: PeerFacts;
  readonly voters: VoterReport;
  readonly coordinator: string;
  readonly holdsTieBreaker: boolean;
  /** Quorum has been missing for longer than the grace. */
  readonly graceExpired: boolean;
  /** It may not have reached the disk yet. */
  readonly stored: StoredConfig;
  readonly history: ConfigHistory;
  readonly conflicts: ConflictFacts;
  readonly leftRunning: readonly LeftRunningEntry[];
  readonly haresources: HaresourcesFacts;
  readonly ownReport: MemberReport;
  readonly ownResources: ReadonlyMap<string, ResourceState>;
  /** Each node's transient attributes, after dampening. */
  readonly attributes: ReadonlyMap<string, ReadonlyMap<string, string>>;
  readonly channels: ReadonlyMap<string, { readonly lastCommandSent: number }>;
}

/** A node that takes this node's commands. */
export interface PartitionMember {
  readonly name: string;
  /** Differs after any break in its membership: a new session, or a vote for another node in between. */
  readonly membershipId: string;
  readonly generation: number;
  readonly report: MemberReport;
  readonly resources: ReadonlyMap<string, ResourceState>;
  /** Its report shows the effect of every command that it has been sent. */
  readonly upToDate: boolean;
}

/**
 * What follows from all that this node knows: the configuration in force, quorum, each node's presence, and placement.
 * It changes nothing. A view holds only until the state changes, so no component keeps one.
 */
export class ClusterView {
  readonly node: string;
  readonly peers: PeerFacts['peers'];
  /** The nodes of ha.cf that do not count yet. They are shown as offline, and constraints may name them. */
  readonly newcomers: readonly string[];
  readonly down: PeerFacts['down'];
  readonly usesHaresources: boolean;
  /** The same object until it changes. */
  readonly config: ClusterConfig;
  readonly properties: ClusterProperties;
  readonly quorum: Quorum;

  constructor(
    readonly facts: ViewFacts,
    private readonly cache: ViewCache,
  ) {
    const { setup, time, membership, haresources, stored, coordinator, holdsTieBreaker } = facts;
    this.node = setup.node;
    this.peers = membership.peers;
    this.newcomers = facts.voters.listed.filter((name) => membership.uncounted.has(name));
    this.down = membership.down;
    this.usesHaresources = haresources.config !== undefined;
    this.config = cache.config(haresources.config ?? stored.revision.config, this.usesHaresources, [
      this.node,
      ...this.peers.keys(),
      ...this.newcomers,
    ]);
    this.properties = cache.properties(this.config, time.wallTime);
    this.quorum = new Quorum({
      setup,
      peers: this.peers,
      list: facts.voters.list,
      seen: membership.seen,
      properties: this.properties,
      usesHaresources: this.usesHaresources,
      coordinator,
      holdsTieBreaker,
    });
  }

  get legacyPartner(): PeerNode | undefined {
    return [...this.peers.values()].find(isLegacyPartner);
  }

  /** Of this node and of those that it hears. */
  get reports(): Map<string, MemberReport> {
    const reports = new Map([[this.node, this.facts.ownReport]]);
    for (const peer of this.peers.values()) {
      const report = currentReport(peer);
      if (report) reports.set(peer.name, report);
    }
    return reports;
  }

  /** This node first, and then those that have joined it as their coordinator. */
  get members(): PartitionMember[] {
    const { ownReport, ownResources, membership, channels } = this.facts;
    const members: PartitionMember[] = [
      {
        name: this.node,
        membershipId: 'self',
        generation: membership.ownGeneration,
        report: ownReport,
        resources: ownResources,
        upToDate: true,
      },
    ];
    for (const peer of this.peers.values()) {
      const { name, session, lastReport: report, resources, generation } = peer;
      if (!session || !report || !isMemberOf(peer, this.node)) continue;
      const upToDate = report.lastCommand === (channels.get(name)?.lastCommandSent ?? 0);
      const membershipId = `${session.id}.${report.epoch}`;
      members.push({ name, membershipId, generation, report, resources, upToDate });
    }
    return members;
  }

  /** The nodes that have gone without notice, and may still run resources. */
  get lost(): PeerNode[] {
    return [...this.peers.values()].filter((peer) => this.presenceOf(peer) === 'lost');
  }

  /** A node that has been neither heard nor declared dead, as during initdead. It may be running anything. */
  get unheardNode(): string | undefined {
    return [...this.peers.values()].find((peer) => this.presenceOf(peer) === 'unheard')?.name;
  }

  /** While this node gives up its configuration it claims to have none, so that it is sent the other. */
  get ownHistory(): ConfigHistory {
    return this.facts.conflicts.yieldsTo === undefined ? this.facts.history : NO_HISTORY;
  }

  /** A node that cannot read its configuration, if this node has none that could take its place. */
  get unreadableNode(): string | undefined {
    const { history, conflicts } = this.facts;
    if (this.usesHaresources || history.version.serial > 0) return undefined;
    if (history.unreadable) return this.node;
    return [...conflicts.histories].find(([, { unreadable }]) => unreadable)?.[0];
  }

  /** Why the members' reports are not yet a safe ground for decisions. */
  get unsettledReason(): string | undefined {
    if (!this.quorum.countsThisNode) return this.quorum.problem;
    const { version } = this.facts.stored.revision;
    const { histories, dissenters, yieldsTo } = this.facts.conflicts;
    if (yieldsTo !== undefined) return `the configuration of ${yieldsTo} has yet to come`;
    if (dissenters.has(this.node)) return `the configuration of ${this.node} is not in force`;
    for (const peer of this.peers.values()) {
      if (this.presenceOf(peer) === 'pending') return `${peer.name} is still joining`;
      const report = currentReport(peer);
      if (!report || this.usesHaresources || dissenters.has(peer.name)) continue;
      if (isNewer((histories.get(peer.name) ?? report).version, version))
        return `${peer.name} has a newer configuration`;
    }
    for (const [name, { fencing }] of this.reports) {
      // A resource that is started on the target now would be lost when the fencing takes effect.
      const target = fencing.find((each) => this.isSelfOrActive(each));
      if (target !== undefined) return `${name} is fencing ${target}`;
    }
    return this.facts.leftRunning.length > 0 ? this.whyReturnIsNotStored() : undefined;
  }

  get ownState(): NodeState {
    const { ownReport, ownResources } = this.facts;
    return {
      name: this.node,
      presence: 'online',
      shuttingDown: ownReport.shutdown !== 'no',
      attributes: this.attributesOf(this.node),
      resources: [...ownResources.values()],
    };
  }

  get state(): ClusterState {
    const nodes = [this.ownState, ...[...this.peers.values()].map((peer) => this.stateOf(peer))];
    for (const name of this.newcomers)
      nodes.push({ name, presence: 'offline', attributes: {}, resources: [] });
    return {
      quorate: this.quorum.isQuorate,
      coordinator: this.facts.coordinator,
      nodes: nodes.sort((a, b) => (a.name < b.name ? -1 : 1)),
    };
  }

  /** An operation other than a recurring monitor is under way on this node. */
  get hasPendingOperations(): boolean {
    return [...this.facts.ownResources.values()].some(({ pending }) => pending);
  }

  /** Which lines of haresources run on this node. */
  get holding(): Holding {
    return holdingOf(this.config, this.state, this.node);
  }

  /** What commands are shown. That of haresources cannot be edited, so it can include the implicit constraints. */
  get shownConfig(): ClusterConfig {
    if (!this.usesHaresources) return this.config;
    return withImplicitConstraints(this.config, this.state, this.constraintSources());
  }

  /** Whether a node is known to be off, and to have left nothing running. */
  hasStopped(peer: PeerNode): boolean {
    if (isLegacyPartner(peer)) return false;
    // A coordinator of the first release does not say that a node is down once it no longer lists it.
    const state = peer.liveness === 'left' ? this.offlineStateOf(peer) : this.stateOf(peer);
    return state.presence === 'offline' && !state.leftRunning;
  }

  placement(): Placement {
    return this.cache.placement(this.config, this.state, this.facts.time.wallTime, this.constraintSources());
  }

  /** The monotonic time at which a date rule or a failure timeout may change a placement. */
  recheckTime({ recheckAt = Infinity }: Placement): number {
    const { now, wallTime } = this.facts.time;
    return now + Math.max(1, recheckAt - wallTime);
  }

  private constraintSources(): ConstraintSources {
    const { setup, haresources } = this.facts;
    const { stonithEnabled, noQuorumPolicy } = this.properties;
    const allowed = this.legacyPartner && { node: this.node, holding: haresources.granted ?? 'none' };
    return {
      reports: this.reports,
      haresources: haresources.config && { failsBack: setup.haCf.autoFailback !== 'off', allowed },
      splitBrainPossible: !stonithEnabled && (this.quorum.isTwoNodeMode || noQuorumPolicy === 'ignore'),
      isBuiltIn: setup.isBuiltIn,
    };
  }

  /** A node that has returned may be given resources once no quorum could restart in the belief that it is down. */
  private whyReturnIsNotStored(): string | undefined {
    const { reports, quorum } = this;
    for (const [name, { storedDown = [] }] of reports) {
      for (const returned of storedDown.filter((node) => reports.has(node))) {
        const aware = [...reports].filter(([, report]) => !report.storedDown?.includes(returned));
        if (!quorum.isMajority(quorum.votesOf(aware.map(([node]) => ({ name: node })))))
          return `${name} has yet to store that ${returned} is back`;
      }
    }
    return undefined;
  }

  private isSelfOrActive(name: string): boolean {
    const peer = this.peers.get(name);
    return peer ? isActive(peer) : name === this.node;
  }

  private presenceOf(peer: PeerNode): Presence | 'unheard' {
    if (isActive(peer)) return isMemberOf(peer, this.facts.coordinator) ? 'online' : 'pending';
    if (isLegacyPartner(peer) || this.down.has(peer.name)) return 'offline';
    if (peer.liveness === 'joining') return 'pending';
    if (peer.liveness !== 'unknown') return 'lost';
    const declaredDead = [...this.peers.values()].some((other) =>
      currentReport(other)?.dead.includes(peer.name),
    );
    return declaredDead ? 'lost' : 'unheard';
  }

  private stateOf(peer: PeerNode): NodeState {
    const presence = this.presenceOf(peer);
    // With startup-fencing=false, a node that has never been heard is assumed to be off.
    const assumedOff = presence === 'lost' && peer.generation === 0 && !this.properties.startupFencing;
    if (presence === 'offline' || assumedOff) return this.offlineStateOf(peer);
    const report = currentReport(peer);
    return {
      name: peer.name,
      presence: presence === 'unheard' ? 'pending' : presence,
      shuttingDown: report && report.shutdown !== 'no',
      attributes: isActive(peer) ? this.attributesOf(peer.name) : (peer.lastReport?.attributes ?? {}),
      resources: this.resourcesOf(peer),
    };
  }

  /** What only a dissenter's configuration has is left out, so that it is not stopped as if it had been deleted. */
  private resourcesOf({ name, resources }: PeerNode): ResourceState[] {
    if (!this.facts.conflicts.dissenters.has(name)) return [...resources.values()];
    const configured = new Set(primitivesOf(this.config.resources).map(({ id }) => id));
    return [...resources.values()].filter(({ id }) => configured.has(withoutInstance(id)));
  }

  private offlineStateOf({ name }: PeerNode): NodeState {
    const resources = this.facts.leftRunning.find(({ node }) => node === name)?.resources ?? [];
    return {
      name,
      presence: 'offline',
      attributes: {},
      resources,
      ...(resources.length > 0 && { leftRunning: true }),
    };
  }

  private attributesOf(node: string): Attributes {
    const { connectivity } = this.facts.membership;
    const attributes = Object.fromEntries(this.facts.attributes.get(node) ?? []);
    // Some voter may not know of it yet, and would not wait for its resources.
    if (node === this.facts.voters.list.adding) attributes.standby = 'on';
    if (this.facts.conflicts.dissenters.has(node)) attributes.standby = 'on';
    const reachable = connectivity.get(node);
    if (reachable === undefined) return attributes;
    // Until every node has counted its ping nodes, none may count as better connected than another.
    const stillCounting = [...connectivity].some(
      ([name, count]) => count === undefined && this.isSelfOrActive(name),
    );
    if (stillCounting) return attributes;
    return { ...attributes, [CONNECTIVITY]: String(reachable * SCORE_PER_PING_NODE) };
  }
}
