/** The choice of a node, in words. */
import { formatScore } from './values.js';
import { canTake, scoreOn, type Host, type Note, type Unit, type World } from './world.js';

export function explainChoice(world: World, leaf: Unit, chosen: Host): string {
  const rivals = world.hosts.filter((host) => host !== chosen && canTake(leaf.scores, host));
  if (rivals.length === 0) {
    const others = world.hosts.filter((host) => host !== chosen);
    return `only ${chosen.name} can run it${others.length > 0 ? ` (${obstacles(leaf, others)})` : ''}`;
  }
  const score = scoreOn(leaf.scores, chosen);
  const rival = rivals.reduce((best, host) =>
    scoreOn(leaf.scores, host) > scoreOn(leaf.scores, best) ? host : best,
  );
  const runnerUp = scoreOn(leaf.scores, rival);
  if (score > runnerUp) {
    return `${chosen.name} scores ${formatScore(score)}${terms(leaf, chosen)} against ${formatScore(runnerUp)} on ${rival.name}${terms(leaf, rival)}`;
  }
  const tied = rivals.filter((host) => scoreOn(leaf.scores, host) === score);
  let edge = tied.every((host) => chosen.load < host.load) ? 'has fewer resources' : 'comes first by name';
  if (leaf.activeOn.includes(chosen)) edge = 'runs it already';
  return `${chosen.name} ties with ${rival.name} at ${formatScore(score)}, and ${edge}`;
}

export function explainNowhere(world: World, leaf: Unit): string {
  return world.hosts.length === 0
    ? 'the cluster has no nodes'
    : `no node can run it (${obstacles(leaf, world.hosts)})`;
}

function terms(leaf: Unit, host: Host): string {
  const own = leaf.notes.filter((note) => note.host === host);
  return own.length === 0
    ? ''
    : ` (${own.map(({ score, why }) => `${formatScore(score)} from ${why}`).join(', ')})`;
}

export function worstNote({ notes }: Unit, host: Host): Note | undefined {
  return notes.filter((note) => note.host === host && note.score < 0).sort((a, b) => a.score - b.score)[0];
}

/** Nodes that are ruled out for the same reason are named together. */
function obstacles(leaf: Unit, hosts: readonly Host[]): string {
  const unusable = hosts.filter((host) => host.unusable).map((host) => `${host.name} ${host.unusable}`);
  const byReason = new Map<string, string[]>();
  for (const host of hosts.filter((other) => !other.unusable)) {
    const worst = worstNote(leaf, host);
    const why =
      leaf.scores[host.index] === undefined || !worst
        ? 'no constraint allows it, and symmetric-cluster is false'
        : worst.why;
    byReason.set(why, [...(byReason.get(why) ?? []), host.name]);
  }
  return [...unusable, ...[...byReason].map(([why, names]) => `not ${names.join(' or ')}: ${why}`)].join(
    '; ',
  );
}
