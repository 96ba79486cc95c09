/** The nodes that count, as the nodes agree on them. ha.cf only says what the operator wants. */
import { MOST_NODES } from '../../heartbeat/public/ha-files.js';

/**
 * A change adds or removes one node, in two steps. In between, `voters` is the smaller of the two lists, and only a
 * majority of it has quorum, even in a pair. That majority shares a node with every quorum before and after the change.
 */
export interface VoterList {
  /** Rises with every step. It is 0 until the node has been part of a running cluster. */
  readonly serial: number;
  /** Sorted. */
  readonly voters: readonly string[];
  /** It is awaited and fenced like a voter, but has no vote and gets no resources. */
  readonly adding?: string;
  /** It has stopped, and is ignored. */
  readonly removing?: string;
}

/** voters.json. */
export interface StoredVoters {
  readonly list: VoterList;
  readonly stopped: readonly string[];
}

/** What a node says about the voters. A node of the first release says nothing. */
export interface VoterReport {
  readonly list: VoterList;
  /** The list is on its disk. */
  readonly saved: boolean;
  /** The nodes of its ha.cf. */
  readonly listed: readonly string[];
  /** The voters that it knows to have stopped, with all their resources. */
  readonly stopped: readonly string[];
  /** The nodes that it hears and lists, but does not count. */
  readonly applicants: readonly string[];
}

/** The nodes that may run resources, and so are awaited and fenced. */
export function countedNodes({ voters, adding }: VoterList): readonly string[] {
  return adding === undefined ? voters : [...voters, adding];
}

export function isChanging({ adding, removing }: VoterList): boolean {
  return adding !== undefined || removing !== undefined;
}

export function isSameList(a: VoterList, b: VoterList): boolean {
  const sameChange = a.adding === b.adding && a.removing === b.removing;
  return a.serial === b.serial && sameChange && a.voters.join() === b.voters.join();
}

export function listOf(serial: number, nodes: readonly string[]): VoterList {
  return { serial, voters: [...new Set(nodes)].slice(0, MOST_NODES).sort() };
}

/** The voters as they were before the change that is under way, if any. */
export function votersBefore({ voters, removing }: VoterList): readonly string[] {
  return removing === undefined ? voters : [...voters, removing];
}

/** A list that replaces both, calls off their changes, and leaves no voter out. */
export function mergedList(a: VoterList, b: VoterList): VoterList {
  return listOf(Math.max(a.serial, b.serial) + 1, [...votersBefore(a), ...votersBefore(b)]);
}
