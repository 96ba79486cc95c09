import { withoutInstance } from '../placement/definitions.js';
import type { ResourceState } from '../public/resource-state.js';
import { primitivesOf, type Agent } from '../public/resources.js';
import type { LeftRunningEntry } from './left-running-entry.js';
import { currentReport, isActive, type PeerNode } from './peers.js';
import { isInService } from './resource-records.js';
import type { ClusterView } from './view.js';

const MOST_NAMED = 10;

/**
 * Owns an entry for each node that has had unmanaged resources. Every node stores all entries and passes them on, so
 * they outlast restarts and reach nodes that were away. A node that runs overrides what others say of it.
 */
export class LeftRunning {
  /** The peers that have sent entries in their current session. The first release does not. */
  private readonly senders = new Set<string>();

  constructor(
    private list: readonly LeftRunningEntry[],
    private readonly isBuiltIn: (agent: Agent) => boolean,
  ) {}

  /** The same list until it changes. */
  get entries(): readonly LeftRunningEntry[] {
    return this.list;
  }

  merge(from: string, entries: readonly LeftRunningEntry[]): void {
    this.senders.add(from);
    for (const entry of entries) {
      const known = this.entryOf(entry.node);
      if (!known || isLater(entry, known)) this.put(entry);
    }
  }

  /** Takes the peer's last report, which may show more than its own entry did. */
  onSessionEnd(peer: PeerNode): void {
    const report = currentReport(peer);
    this.senders.delete(peer.name);
    if (!report) return;
    const records = [...peer.resources.values()];
    if (report.shutdown === 'done') {
      return this.update(peer.name, peer.generation, this.outlastingTheDaemon(records));
    }
    const known = this.entryOf(peer.name)?.resources ?? [];
    this.update(peer.name, peer.generation, union(unmanagedAmong(records), known));
  }

  /** A fence device or an operator says that the node is off. That outdates all that it said in that generation. */
  onFenced(name: string, generation: number): void {
    const known = this.entryOf(name);
    if (!known || known.resources.length === 0) return;
    this.put({
      node: name,
      generation: Math.max(generation, known.generation) + 1,
      serial: 0,
      resources: [],
    });
  }

  tick(view: ClusterView): void {
    const { ownResources, ownReport, membership } = view.facts;
    const records = [...ownResources.values()];
    const resources =
      ownReport.shutdown === 'done' ? this.outlastingTheDaemon(records) : unmanagedAmong(records);
    this.update(view.node, membership.ownGeneration, union(resources, this.notYetProbed(view)));
    for (const peer of view.peers.values()) {
      if (!this.senders.has(peer.name) && currentReport(peer)?.shutdown === 'no')
        this.update(peer.name, peer.generation, []);
    }
  }

  /** What an earlier daemon of this node left running is taken to run until a probe says otherwise. */
  private notYetProbed({ node, config, facts }: ClusterView): ResourceState[] {
    const waiting = (this.entryOf(node)?.resources ?? []).filter(({ id }) => {
      const record = facts.ownResources.get(id);
      return !record || record.unprobed;
    });
    // A node that has yet to get the configuration cannot tell which resources have been deleted.
    if (waiting.length === 0 || facts.history.version.serial === 0) return waiting;
    const configured = new Set(primitivesOf(config.resources).map(({ id }) => id));
    return waiting.filter(({ id }) => configured.has(withoutInstance(id)));
  }

  /** What a built-in agent manages ends with the daemon. */
  private outlastingTheDaemon(records: readonly ResourceState[]): ResourceState[] {
    return records.filter(
      (record) =>
        isInService(record) && (record.unmanaged ?? (record.agent && !this.isBuiltIn(record.agent))),
    );
  }

  private update(node: string, generation: number, records: readonly ResourceState[]): void {
    const known = this.entryOf(node);
    if (records.length === 0 && (known?.resources.length ?? 0) === 0) return;
    const resources = records.map(lastingPartOf).sort((a, b) => (a.id < b.id ? -1 : 1));
    if (JSON.stringify(resources) === JSON.stringify(known?.resources)) return;
    const serial = (known?.serial ?? 0) + 1;
    this.put({ node, generation: Math.max(generation, known?.generation ?? 0), serial, resources });
  }

  private entryOf(node: string): LeftRunningEntry | undefined {
    return this.list.find((entry) => entry.node === node);
  }

  private put(entry: LeftRunningEntry): void {
    this.list = [...this.list.filter(({ node }) => node !== entry.node), entry];
  }
}

/** On a tie the longer list wins, as a resource that is wrongly taken to run cannot get a second owner. */
function isLater(a: LeftRunningEntry, b: LeftRunningEntry): boolean {
  return (a.generation - b.generation || a.serial - b.serial || a.resources.length - b.resources.length) > 0;
}

function union(first: readonly ResourceState[], second: readonly ResourceState[]): ResourceState[] {
  const ids = new Set(first.map(({ id }) => id));
  return [...first, ...second.filter(({ id }) => !ids.has(id))];
}

function unmanagedAmong(records: readonly ResourceState[]): ResourceState[] {
  return records.filter((record) => record.unmanaged && isInService(record));
}

function lastingPartOf({ id, role, agent, digest }: ResourceState): ResourceState {
  return { id, role: role === 'Stopped' ? 'Started' : role, agent, digest };
}

/**
 * The nodes that are stored as down, so that a restart of the others does not have them fenced. A node of a pair can
 * start resources by itself, so in a pair nothing is stored: the node may have come back since.
 */
export function downToStore({ quorum, down, facts }: ClusterView): string[] {
  if (quorum.isPair) return [];
  return facts.leftRunning
    .filter(({ node, resources }) => resources.length > 0 && down.has(node))
    .map(({ node }) => node)
    .sort();
}

export function leftRunningNotices({ peers, facts }: ClusterView): string[] {
  const isAway = (name: string): boolean => {
    const peer = peers.get(name);
    return peer !== undefined && !isActive(peer);
  };
  return facts.leftRunning
    .filter(({ node, resources }) => resources.length > 0 && isAway(node))
    .map(({ node: name, resources }) => {
      const named = resources.slice(0, MOST_NAMED).map(({ id }) => id);
      const more = resources.length > MOST_NAMED ? ` and ${resources.length - MOST_NAMED} more` : '';
      return (
        `${name} is away and has left ${named.join(', ')}${more} running, which no other node takes over; ` +
        `start its daemon, or if the machine is off, say so with "ballast ha stonith confirm ${name}"`
      );
    });
}
