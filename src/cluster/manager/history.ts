/** Whether one node's configuration may replace another's without asking an operator. */
import { plural } from '../../util/text.js';
import { primitivesOf } from '../public/resources.js';
import {
  descendsFrom,
  includes,
  isNewer,
  NOTHING_STORED,
  versionId,
  type ChangeCounts,
  type ConfigRevision,
} from './revision.js';

/** What a node tells the others about its configuration. */
export interface ConfigHistory extends Omit<ConfigRevision, 'config'> {
  /** The changes that a majority is known to have stored; in a pair, both nodes. */
  readonly committed: ChangeCounts;
  /** The ids of its primitives, if they are known. */
  readonly resources?: readonly string[];
  /** The node has a configuration on disk, but cannot read it. */
  readonly unreadable?: boolean;
}

export type ConflictCause =
  /** They have no change in common, as when a node has been wiped and then given commands. */
  | 'unrelated'
  /** One lacks a committed change, as when a node has been restored from an old copy and then given commands. */
  | 'forgotten'
  /** Both halves of a split pair were changed, and the newer version lacks a resource that the other has. */
  | 'split';

export function historyOf(revision: ConfigRevision, committed: ChangeCounts): ConfigHistory {
  const { version, changeCounts, lastTerms, config } = revision;
  const resources = primitivesOf(config.resources).map(({ id }) => id);
  return { version, changeCounts, lastTerms, committed, resources };
}

/** Every configuration descends from this one. */
export const NO_HISTORY = historyOf(NOTHING_STORED.revision, {});

/** Undefined if the newer of the two may replace the other. The order of the arguments does not matter. */
export function conflictBetween(
  one: ConfigHistory,
  other: ConfigHistory,
  isPair: boolean,
): ConflictCause | undefined {
  const [newer, older] = isNewer(one.version, other.version) ? [one, other] : [other, one];
  if (descendsFrom(newer, older)) return undefined;
  const related = Object.keys(older.changeCounts).some((key) => Object.hasOwn(newer.changeCounts, key));
  const cause = related ? 'forgotten' : 'unrelated';
  // A node that has lost its state can give a version's number to a second revision.
  if (versionId(newer.version) === versionId(older.version)) return cause;
  if (!includes(newer.changeCounts, older.committed)) return cause;
  // Among three or more nodes, a change that is not committed has not been acknowledged either.
  if (!isPair) return undefined;
  if (!related || !includes(older.changeCounts, newer.committed)) return cause;
  const kept = new Set(newer.resources);
  return (older.resources ?? []).every((id) => kept.has(id)) ? undefined : 'split';
}

/** A node, for the choice of the configuration that is in force during a conflict. */
export interface NodeHistory {
  readonly name: string;
  readonly history: ConfigHistory;
  readonly serving: boolean;
}

export interface Conflict {
  readonly cause: ConflictCause;
  /** A node whose configuration is in force. */
  readonly inForce: NodeHistory;
  /** The nodes whose configurations conflict with that one. */
  readonly dissenters: readonly NodeHistory[];
}

/**
 * In force is the configuration of the side that runs resources. If both do, or neither, it is that of more nodes, and
 * then the one with more committed changes. Nodes that hear the same nodes come to the same result.
 */
export function findConflict(nodes: readonly NodeHistory[], isPair: boolean): Conflict | undefined {
  const causeOf = (one: NodeHistory, other: NodeHistory): ConflictCause | undefined =>
    one === other ? undefined : conflictBetween(one.history, other.history, isPair);
  const involved = nodes.filter((one) => nodes.some((other) => causeOf(one, other)));
  const ranked = involved.map((node) => {
    const side = involved.filter((other) => !causeOf(node, other));
    const { committed, version } = node.history;
    const committedChanges = Object.values(committed).reduce((sum, count) => sum + count, 0);
    return { node, serving: side.some(({ serving }) => serving), side, committedChanges, version };
  });
  const [first] = ranked.sort(
    (a, b) =>
      Number(b.serving) - Number(a.serving) ||
      b.side.length - a.side.length ||
      b.committedChanges - a.committedChanges ||
      b.version.serial - a.version.serial ||
      (a.node.name < b.node.name ? -1 : 1),
  );
  if (!first) return undefined;
  const dissenters = involved
    .filter((node) => !first.side.includes(node))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  const [cause] = dissenters.map((node) => causeOf(first.node, node));
  return cause && { cause, inForce: first.node, dissenters };
}

/** What `ConfigConflicts` lets others read. */
export interface ConflictFacts {
  /** Of the peers that have sent one in their current session. A node of the first release sends none. */
  readonly histories: ReadonlyMap<string, ConfigHistory>;
  /** The nodes whose configuration is not in force. They do not coordinate, and nothing is started on them. */
  readonly dissenters: ReadonlySet<string>;
  /** Describes the conflict, if there is one. */
  readonly notice: string | undefined;
  /** This node has been told to give up its configuration for that of this other node, which has yet to come. */
  readonly yieldsTo: string | undefined;
  /** This node runs resources, or has done so during the conflict, so that a stop does not change the sides. */
  readonly serving: boolean;
}

const CAUSES: Readonly<Record<ConflictCause, string>> = {
  unrelated: 'they have no history in common, as when a node has been wiped',
  forgotten: 'one lacks changes that the cluster had stored, as when a node is restored from an old copy',
  split: 'both were changed while the nodes were apart, and the newer lacks resources of the other',
};

export function describeConflict({ cause, inForce, dissenters }: Conflict): string {
  const describe = ({ name, history: { version, resources } }: NodeHistory): string => {
    const size = resources ? `, ${plural(resources.length, 'resource')}` : '';
    return `${name} (version ${version.serial}${size})`;
  };
  const names = dissenters.map(({ name }) => name).join(' or ');
  return (
    `the configurations of ${[inForce, ...dissenters].map(describe).join(' and ')} conflict: ${CAUSES[cause]}. ` +
    `That of ${inForce.name} is in force, nothing is started on ${names}, and changes are refused. ` +
    `Settle it with "ballast ha config keep ${inForce.name}", or name the node whose configuration you want`
  );
}
