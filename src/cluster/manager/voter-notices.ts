/** What `status` says while the nodes that count are not those of every ha.cf. */
import { isActive, type PeerNode } from './peers.js';
import type { ClusterView } from './view.js';
import { absentVoter, presentVoters, wantedChanges } from './voter-changes.js';
import { countedNodes, isChanging } from './voter-list.js';

export function voterNotices(view: ClusterView): string[] {
  const { list } = view.facts.voters;
  const present = presentVoters(view);
  const counted = countedNodes(list);
  const omitting = (name: string): string =>
    present
      .filter(({ listed }) => !listed.includes(name))
      .map((voter) => voter.name)
      .join(', ');
  const notices = counted
    .filter((name) => omitting(name) !== '')
    .map(
      (name) => `${name} is not in ha.cf on ${omitting(name)}, but still counts; ${howToRemove(name, view)}`,
    );
  for (const name of new Set(present.flatMap(({ listed }) => listed))) {
    if (counted.includes(name)) continue;
    const lack = omitting(name) === '' ? '' : `; it is not in ha.cf on ${omitting(name)}`;
    notices.push(`${name} has not joined the cluster, and is neither awaited nor fenced${lack}`);
  }
  for (const change of isChanging(list) ? [list] : wantedChanges(view, present)) {
    const absent = absentVoter(change, view);
    const what = change.adding === undefined ? `removing ${change.removing}` : `adding ${change.adding}`;
    if (absent !== undefined) notices.push(`${what} waits for ${absent} to return, or to be removed`);
  }
  return notices;
}

function howToRemove(name: string, view: ClusterView): string {
  const peer: PeerNode | undefined = view.peers.get(name);
  if (!peer || isActive(peer)) return 'it is removed once it has been stopped';
  if (view.facts.voters.stopped.includes(name)) return 'it is removed once the other nodes agree';
  return `if it is off, say so with "ballast ha stonith confirm ${name}"`;
}
