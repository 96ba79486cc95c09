/** The groups of haresources, in Heartbeat's terms. */
import type { Holding } from '../../heartbeat/public/types.js';
import type { ClusterState } from '../public/resource-state.js';
import type { ClusterConfig, Resource } from '../public/resources.js';
import { renamedMoves } from './edited-groups.js';
import type { MoveRequest } from './input-output.js';
import { isActive, type PeerNode } from './peers.js';
import type { GroupMove, MemberReport } from './protocol.js';
import { ownersOf } from './resource-records.js';

type Reports = ReadonlyMap<string, Pick<MemberReport, 'moves'>>;

export interface HaresourcesFacts {
  /** The translation of haresources. If it is undefined, the stored configuration is in force. */
  readonly config: ClusterConfig | undefined;
  /** The moves that were asked for on this node. */
  readonly moves: readonly GroupMove[];
  readonly takeoverRank: number;
  /** Beside a real Heartbeat, the groups that it has left to this node. */
  readonly granted: Holding | undefined;
}

/** Owns what decides, beside the file itself, where the groups of haresources run. */
export class HaresourcesState {
  private current: HaresourcesFacts;

  constructor(config: ClusterConfig | undefined) {
    this.current = { config, moves: [], takeoverRank: 0, granted: undefined };
  }

  get facts(): HaresourcesFacts {
    return this.current;
  }

  setConfig(config: ClusterConfig, reports: Reports): void {
    // The nodes reload one by one, so a move must be known by both names of its group.
    this.addMoves(renamedMoves(latestMoves(reports), this.current.config ?? config, config));
    this.current = { ...this.current, config };
  }

  /** Takes over from the last daemon. */
  resume({ moves, takeoverRank }: Pick<MemberReport, 'moves' | 'takeoverRank'>): void {
    this.current = { ...this.current, moves, takeoverRank };
  }

  setGranted(granted: Holding | undefined): void {
    this.current = { ...this.current, granted };
  }

  addMoves(moves: readonly GroupMove[]): void {
    const kept = this.current.moves.filter((old) => !moves.some(({ group }) => group === old.group));
    this.current = { ...this.current, moves: [...kept, ...moves] };
  }

  clearMoves(): void {
    this.current = { ...this.current, moves: [] };
  }

  /** A node that starts a resource outranks those that are absent. When a split heals, the higher rank keeps it. */
  outrankAbsent(peers: Iterable<PeerNode>): void {
    const absent = [...peers].filter((peer) => !isActive(peer));
    const ranks = absent.map(({ lastReport }) => (lastReport?.takeoverRank ?? 0) + 1);
    this.current = { ...this.current, takeoverRank: Math.max(this.current.takeoverRank, ...ranks) };
  }
}

/** A line of haresources is local to the node that it names. */
export function sideOf({ locations }: ClusterConfig, group: Resource, node: string): 'local' | 'foreign' {
  return locations.some((location) => location.resource === group.id && location.node === node)
    ? 'local'
    : 'foreign';
}

export function includesSide(holding: Holding, side: 'local' | 'foreign'): boolean {
  return holding === 'all' || holding === side;
}

/** Which lines of haresources run on a node. */
export function holdingOf(config: ClusterConfig, state: ClusterState, node: string): Holding {
  const holds = (side: 'local' | 'foreign'): boolean => {
    const groups = groupsOn(config, node, side);
    return groups.length > 0 && groups.every((group) => ownersOf(group, state).includes(node));
  };
  if (holds('local')) return holds('foreign') ? 'all' : 'local';
  return holds('foreign') ? 'foreign' : 'none';
}

/** The move in force for each group. */
export function latestMoves(reports: Reports): GroupMove[] {
  const moves = [...reports.values()].flatMap((report) => report.moves);
  const inOrder = moves.sort((a, b) => a.serial - b.serial || (a.node < b.node ? 1 : -1));
  return [...new Map(inOrder.map((move) => [move.group, move])).values()];
}

/** The moves with which a node gives groups away or takes them. Undefined if no node can be given them. */
export function movesFor(
  { kind, groups }: MoveRequest,
  view: {
    readonly node: string;
    readonly config: ClusterConfig;
    readonly state: ClusterState;
    readonly reports: Reports;
  },
): GroupMove[] | undefined {
  const { node, config, state, reports } = view;
  const serial = Math.max(0, ...latestMoves(reports).map((move) => move.serial)) + 1;
  const chosen = groupsOn(config, node, groups);
  if (kind === 'takeover') return chosen.map(({ id }) => ({ group: id, node, serial }));
  const others = state.nodes.filter(
    (other) => other.name !== node && other.presence === 'online' && !other.shuttingDown,
  );
  const [first] = others;
  if (!first) return undefined;
  return chosen
    .filter((group) => ownersOf(group, state).includes(node))
    .map((group) => {
      const target = others.find(({ name }) => sideOf(config, group, name) === 'local') ?? first;
      return { group: group.id, node: target.name, serial };
    });
}

function groupsOn(config: ClusterConfig, node: string, sides: Holding): Resource[] {
  return config.resources.filter(
    (top) => top.kind === 'group' && includesSide(sides, sideOf(config, top, node)),
  );
}
