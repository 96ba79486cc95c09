/**
 * The rules by which the voter list follows ha.cf. They have no state. Any node may take a step, as each step needs
 * the consent of all voters that have not stopped.
 */
import { MOST_NODES } from '../../heartbeat/public/ha-files.js';
import { currentReport, isActive, isLegacyPartner, type PeerNode } from './peers.js';
import { mayBeActive } from './resource-records.js';
import { versionId } from './revision.js';
import type { ClusterView } from './view.js';
import {
  countedNodes,
  isChanging,
  isSameList,
  listOf,
  mergedList,
  votersBefore,
  type VoterList,
  type VoterReport,
} from './voter-list.js';

/** A voter that this node hears, or this node itself. */
export interface PresentVoter {
  readonly name: string;
  readonly listed: readonly string[];
  /** Undefined for a node of the first release, which counts just the nodes that it lists. */
  readonly report: VoterReport | undefined;
}

export function presentVoters({ reports, peers, facts }: ClusterView): PresentVoter[] {
  return facts.voters.list.voters.flatMap((name) => {
    const report = reports.get(name);
    if (!report) return [];
    const listed = report.voters?.listed ?? [name, ...(peers.get(name)?.peerNames?.known ?? [])];
    return { name, listed, report: report.voters };
  });
}

/** The list that this node must take at once, because of what its peers say. Undefined if its own stands. */
export function listFromPeers(view: ClusterView): VoterList | undefined {
  const { list, listed } = view.facts.voters;
  const everyPeer = [...view.peers.values(), ...view.facts.membership.uncounted.values()];
  for (const peer of everyPeer) {
    const theirs = currentReport(peer)?.voters?.list;
    if (!theirs || theirs.serial === 0 || theirs.serial < list.serial || isSameList(theirs, list)) continue;
    return theirs.serial > list.serial && mayAdopt(theirs, view) ? theirs : mergedList(list, theirs);
  }
  const imposed = everyPeer.flatMap((peer) => nodesImposedBy(peer, view));
  if (list.serial === 0) {
    // Until there is an agreed list, a node that any ha.cf names may be running resources.
    const listedByPeers = everyPeer.flatMap(({ lastReport }) => lastReport?.voters?.listed ?? []);
    const first = listOf(
      0,
      [...listed, ...listedByPeers].filter((name) => !isNewToRelease(name, view)).concat(imposed),
    );
    return isSameList(first, list) ? undefined : first;
  }
  if (imposed.length === 0) return undefined;
  const larger = listOf(list.serial + 1, [...votersBefore(list), ...imposed]);
  return larger.voters.some((name) => imposed.includes(name) && !list.voters.includes(name))
    ? larger
    : undefined;
}

/** The next step towards what the ha.cf files say. Undefined if there is none, or if it must wait. */
export function nextList(view: ClusterView): VoterList | undefined {
  const { list, stopped, applicants } = view.facts.voters;
  const serial = list.serial + 1;
  if (list.serial === 0) {
    const isRunning = view.quorum.isQuorate && (view.unsettledReason ?? view.unheardNode) === undefined;
    return isRunning ? { ...list, serial } : undefined;
  }
  const mayChange = isChanging(list) || stopped.length > 0 || applicants.length > 0;
  if (!mayChange || !list.voters.includes(view.node)) return undefined;
  const present = presentVoters(view);
  const change = isChanging(list)
    ? list
    : wantedChanges(view, present).find((each) => !absentVoter(each, view));
  if (!change || absentVoter(change, view)) return undefined;
  if (!present.every(({ report }) => !report || (report.saved && isSameList(report.list, list))))
    return undefined;
  if (change === list) return listOf(serial, countedNodes(list));
  // The majorities of the next list must still include a node with every acknowledged change.
  const versions = new Set(
    present.map(({ name }) => view.reports.get(name)).map((each) => each && versionId(each.version)),
  );
  return view.usesHaresources || versions.size === 1 ? change : undefined;
}

/** The first steps of the changes that the present voters want. */
export function wantedChanges(view: ClusterView, present: readonly PresentVoter[]): VoterList[] {
  const { list, stopped, applicants } = view.facts.voters;
  const { voters } = list;
  const serial = list.serial + 1;
  const removable = stopped.filter(
    (name) => isUnwanted(name, present, view) && hasStoppedForAll(name, present),
  );
  const addable = applicants.filter((name) =>
    present.every(({ listed, report }) => (report?.applicants ?? listed).includes(name)),
  );
  return [
    ...removable.map((removing) => ({
      serial,
      voters: voters.filter((name) => name !== removing),
      removing,
    })),
    ...(voters.length < MOST_NODES ? addable : []).map((adding) => ({ serial, voters, adding })),
  ];
}

/** A voter without whose consent a change cannot go on. */
export function absentVoter(change: VoterList, view: ClusterView): string | undefined {
  const { reports, down, facts } = view;
  const { listed, stopped } = facts.voters;
  const absent = change.voters.filter((name) => !reports.has(name));
  // A voter that misses the change returns with the old list, and must have no quorum by that.
  const isMinority = 2 * absent.length < change.voters.length;
  const waitsForPartner =
    change.adding !== undefined &&
    change.voters.length === 2 &&
    facts.setup.settings.tieBreaker === undefined;
  const isExcused = (name: string): boolean =>
    listed.includes(name) ? down.has(name) && (isMinority || waitsForPartner) : stopped.includes(name);
  return absent.find((name) => !isExcused(name));
}

/**
 * One edited ha.cf is enough, so that the other nodes can be restarted with theirs and keep quorum meanwhile. With
 * autojoin, a node also lacks those that it has never heard.
 */
function isUnwanted(name: string, present: readonly PresentVoter[], { facts }: ClusterView): boolean {
  const omits = ({ listed }: PresentVoter): boolean => !listed.includes(name);
  return ['other', 'any'].includes(facts.setup.haCf.autojoin) ? present.every(omits) : present.some(omits);
}

function hasStoppedForAll(name: string, present: readonly PresentVoter[]): boolean {
  return present.every(({ listed, report }) =>
    report ? report.stopped.includes(name) : !listed.includes(name),
  );
}

/** A newer list must not make this node ignore one that may run resources. */
function mayAdopt(theirs: VoterList, { node, peers, facts }: ClusterView): boolean {
  const { removing } = theirs;
  const isAsked = removing !== undefined && theirs.voters.includes(node);
  if (isAsked && peers.has(removing) && !facts.voters.stopped.includes(removing)) return false;
  const counted = countedNodes(theirs);
  const dropped = [...peers.values()].filter((peer) => isActive(peer) && !counted.includes(peer.name));
  const records = [
    ...dropped.map(({ resources }) => resources),
    ...(counted.includes(node) ? [] : [facts.ownResources]),
  ];
  return !records.some((each) => [...each.values()].some(mayBeActive));
}

/** The first release saves no list, so a node that is added during the upgrade shows only by what such a peer lacks. */
function isNewToRelease(name: string, view: ClusterView): boolean {
  const peer = view.peers.get(name) ?? view.facts.membership.uncounted.get(name);
  const lacksIt = ({ listed, report }: PresentVoter): boolean => !report && !listed.includes(name);
  return peer?.generation === 0 && presentVoters(view).some(lacksIt);
}

/** The real Heartbeat and the first release know nothing of this list, and give resources to any node that they hear. */
function nodesImposedBy(peer: PeerNode, { peers }: ClusterView): readonly string[] {
  if (isLegacyPartner(peer)) return [peer.name];
  const report = currentReport(peer);
  return report && !report.voters && peers.has(peer.name) ? (peer.peerNames?.heard ?? []) : [];
}
