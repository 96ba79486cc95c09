import type { Holding } from '../../model/membership.js';
import type { Placement } from '../../model/placement.js';
import type { ClusterState, NodeState, Presence } from '../../model/resource-state.js';
import type { ClusterConfig } from '../../model/resources.js';
import { withStonithLines } from '../fencing/job.js';
import { clusterProperties, type ClusterProperties } from '../placement/properties.js';
import { Damper } from './attributes.js';
import { decide, SCORE_PER_PING_NODE, withLeanings, type Leanings } from './leanings.js';
import type { Member, Partition } from './partition.js';
import type { Parts } from './parts.js';
import { mayRun, type Peer } from './peers.js';
import type { Report } from './protocol.js';
import { isNewer } from './revision.js';

/** The node attribute that the groups of haresources follow. */
const CONNECTIVITY = 'ballast-connectivity';

/** What this node makes of all that it knows: the configuration in force, quorum, each node's presence, placement. */
export class Survey {
  /** The groups that a real Heartbeat has left to this node. */
  handedOver: Holding | undefined;
  private readonly damper: Damper;
  private known: { config: ClusterConfig; properties: ClusterProperties } | undefined;
  private placed: { config: ClusterConfig; inputs: string; at: number; placement: Placement } | undefined;
  private derived: { from: ClusterConfig; nodes: number; config: ClusterConfig } | undefined;

  /** With `haresources`, that is the configuration and nothing is stored. */
  constructor(
    private readonly parts: Parts,
    public haresources: ClusterConfig | undefined,
  ) {
    this.damper = new Damper(parts.context);
  }

  /** The same object until it changes. The heartbeat, and not the configuration, says which nodes there are. */
  get config(): ClusterConfig {
    const { context, replica } = this.parts;
    const { peers } = this.parts.roster;
    const from = this.haresources ?? replica.latest.revision.config;
    if (this.derived?.from === from && this.derived.nodes === peers.size) return this.derived.config;
    const { stonith } = context.haCf;
    const nodes = [context.node, ...peers.keys()]
      .sort()
      .map((name) => from.nodes.find((node) => node.name === name) ?? { name, attributes: {} });
    const fences = this.haresources !== undefined && stonith.length > 0;
    const properties = fences
      ? { values: { ...from.properties.values, 'stonith-enabled': 'true' } }
      : from.properties;
    this.derived = {
      from,
      nodes: peers.size,
      config: withStonithLines({ ...from, nodes, properties }, stonith),
    };
    return this.derived.config;
  }

  get properties(): ClusterProperties {
    const { config, known } = this;
    if (known?.config === config && !config.properties.conditional) return known.properties;
    this.known = { config, properties: clusterProperties(config, this.parts.context.host.clock.wallTime()) };
    return this.known.properties;
  }

  get legacyPartner(): Peer | undefined {
    return [...this.parts.roster.peers.values()].find((peer) => peer.isLegacyPartner);
  }

  /** The other half of an unfenced pair, if it cannot hear this node and so has taken over. */
  get usurper(): Peer | undefined {
    const { election } = this.parts;
    const { peers } = this.parts.roster;
    const [peer] = peers.values();
    const deaf = election.isBarePair && peer?.liveness === 'one-way' && !peer.legacy;
    return deaf && peer.note?.acting && !this.properties.stonithEnabled ? peer : undefined;
  }

  /** Why this many votes for this node are no quorum. */
  shortfall(votes: number): string | undefined {
    const { context, election } = this.parts;
    const { usurper } = this;
    if (usurper) return `${usurper.name} does not hear this node, and has taken over`;
    // A plain pair of haresources waits for initdead instead, as Heartbeat does.
    const careful = this.haresources === undefined || context.haCf.stonith.length > 0;
    return election.shortfall(votes, context.settings.waitForAll ?? (election.isBarePair && careful));
  }

  /** Why this node's partition has no quorum. */
  get ownShortfall(): string | undefined {
    const { election } = this.parts;
    const { peers } = this.parts.roster;
    if (election.leads || election.isBarePair) return this.shortfall(election.votes);
    const coordinator = peers.get(election.follows);
    const quorate = coordinator?.votesFor(coordinator.name) && coordinator.note?.quorate;
    return quorate ? undefined : `too few nodes follow ${election.follows}`;
  }

  /** Of this node and of those that it hears. */
  reports(): Map<string, Report> {
    const { context } = this.parts;
    const { peers } = this.parts.roster;
    const reports = new Map([[context.node, this.parts.follower.report()]]);
    for (const { name, report } of peers.values()) if (report) reports.set(name, report);
    return reports;
  }

  dampen(): void {
    this.damper.update(this.reports());
  }

  /** `unheard` may be anywhere: it has not been heard, and nobody has given it up. */
  presenceOf(peer: Peer): Presence | 'unheard' {
    const { election } = this.parts;
    const { down, peers } = this.parts.roster;
    if (peer.isActive) return peer.isMemberOf(election.follows) ? 'online' : 'pending';
    if (peer.isLegacyPartner || down.has(peer.name)) return 'offline';
    if (peer.liveness === 'joining') return 'pending';
    if (peer.liveness !== 'unknown') return 'lost';
    return [...peers.values()].some(({ report }) => report?.silent.includes(peer.name)) ? 'lost' : 'unheard';
  }

  /** Why the members' reports are not yet all that there is to know. */
  get unsettled(): string | undefined {
    const { replica } = this.parts;
    const { peers } = this.parts.roster;
    const { stamp } = replica.latest.revision;
    for (const peer of peers.values()) {
      const { name, report } = peer;
      if (this.presenceOf(peer) === 'pending') return `${name} is still joining`;
      if (report && !this.haresources && isNewer(report.stamp, stamp))
        return `${name} has a newer configuration`;
    }
    for (const [name, { fencing }] of this.reports()) {
      // What is started on a node now would die with it, after the others had taken it for off.
      const doomed = fencing.find((target) => peers.get(target)?.isActive ?? true);
      if (doomed !== undefined) return `${name} is fencing ${doomed}`;
    }
    return undefined;
  }

  get self(): NodeState {
    const { context, local } = this.parts;
    return {
      name: context.node,
      presence: 'online',
      shuttingDown: this.parts.custody.leaving !== 'no',
      attributes: this.attributesOf(context.node),
      resources: [...local.records.values()],
    };
  }

  state(): ClusterState {
    const { election } = this.parts;
    const { peers } = this.parts.roster;
    const nodes = [this.self, ...[...peers.values()].map((peer) => this.stateOf(peer))];
    return {
      quorate: this.ownShortfall === undefined,
      coordinator: election.follows,
      nodes: nodes.sort((a, b) => (a.name < b.name ? -1 : 1)),
    };
  }

  /** Most steps change nothing that it depends on. */
  placement(): Placement {
    const { context } = this.parts;
    const { clock } = context.host;
    const { config } = this;
    const [state, leanings, now] = [this.state(), this.leanings(), clock.wallTime()];
    const wishes = [...leanings.reports].map(([node, { pins, warm, takeover }]) => [
      node,
      pins,
      warm,
      takeover,
    ]);
    const inputs = JSON.stringify([state, wishes, leanings.haresources]);
    let { placed } = this;
    if (
      placed?.config !== config ||
      placed.inputs !== inputs ||
      now < placed.at ||
      now >= (placed.placement.recheckAt ?? Infinity)
    ) {
      placed = this.placed = { config, inputs, at: now, placement: decide(config, state, now, leanings) };
    }
    const { recheckAt } = placed.placement;
    if (recheckAt !== undefined) context.reached(clock.now() + Math.max(1, recheckAt - now));
    return placed.placement;
  }

  /** For a coordinator. */
  partition(): Partition {
    const { context, roster, local, follower, exchange } = this.parts;
    const members: Member[] = [
      {
        name: context.node,
        identity: follower,
        incarnation: roster.incarnation,
        report: follower.report(),
        resources: local.records,
        current: true,
        order: (order) => follower.obey(order),
      },
    ];
    const peers = [...roster.peers.values()];
    for (const peer of peers) {
      const { name, session, report, resources, incarnation } = peer;
      if (!session || !report || !peer.isMemberOf(context.node)) continue;
      members.push({
        name,
        identity: session.seat(report.tenure),
        incarnation,
        report,
        resources,
        get current(): boolean {
          return report.obeyed === session.ordered;
        },
        order: (order) => exchange.order(peer, order),
      });
    }
    return {
      config: this.config,
      properties: this.properties,
      quorate: this.ownShortfall === undefined,
      members,
      lost: peers.filter((peer) => this.presenceOf(peer) === 'lost'),
      unsettled: this.unsettled,
      unheard: this.unheard,
      state: () => this.state(),
    };
  }

  get unheard(): string | undefined {
    return [...this.parts.roster.peers.values()].find((peer) => this.presenceOf(peer) === 'unheard')?.name;
  }

  /** What commands work on. That of haresources cannot be edited, so it also shows hb_standby and the like. */
  get shownConfig(): ClusterConfig {
    return this.haresources ? withLeanings(this.config, this.state(), this.leanings()) : this.config;
  }

  private leanings(): Leanings {
    const { context, election } = this.parts;
    const { stonithEnabled, noQuorumPolicy } = this.properties;
    const allowed = this.legacyPartner && { node: context.node, holding: this.handedOver ?? 'none' };
    return {
      reports: this.reports(),
      haresources: this.haresources && { failsBack: context.haCf.autoFailback !== 'off', allowed },
      maySplit: !stonithEnabled && (election.isBarePair || noQuorumPolicy === 'ignore'),
      isBuiltIn: (agent) => context.host.isBuiltIn(agent),
    };
  }

  private stateOf(peer: Peer): NodeState {
    const { name, lastReport } = peer;
    const known = this.presenceOf(peer);
    const trusted = known === 'lost' && peer.incarnation === 0 && !this.properties.startupFencing;
    const presence = known === 'unheard' ? 'pending' : trusted ? 'offline' : known;
    const resources = [...peer.resources.values()];
    if (presence !== 'offline') {
      const attributes = peer.isActive ? this.attributesOf(name) : (lastReport?.attributes ?? {});
      return {
        name,
        presence,
        shuttingDown: peer.report && peer.report.leaving !== 'no',
        attributes,
        resources,
      };
    }
    // What was unmanaged when the node left still runs there, unless it lived in the daemon.
    const { host } = this.parts.context;
    const remaining = resources.filter(
      (record) => mayRun(record) && record.agent && !host.isBuiltIn(record.agent),
    );
    const leftRunning = lastReport?.leaving === 'done' && remaining.length > 0;
    return {
      name,
      presence,
      attributes: {},
      resources: leftRunning ? remaining : [],
      ...(leftRunning && { leftRunning }),
    };
  }

  private attributesOf(node: string): NodeState['attributes'] {
    const { connectivity, peers } = this.parts.roster;
    const attributes = this.damper.of(node);
    const reachable = connectivity.get(node);
    if (reachable === undefined) return attributes;
    // Until every node has counted its ping nodes, none is the better connected.
    const counting = [...connectivity].some(
      ([name, count]) => count === undefined && (peers.get(name)?.isActive ?? true),
    );
    return counting ? attributes : { ...attributes, [CONNECTIVITY]: String(reachable * SCORE_PER_PING_NODE) };
  }
}
