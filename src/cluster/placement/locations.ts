/** The scores that each resource has on its own: location constraints, node health and stickiness. */
import { INFINITY, type Location, type LocationRule, type Role } from '../../model/resources.js';
import { parametersOf } from './definitions.js';
import { compilePattern } from './patterns.js';
import { holds, withCaptures } from './rules.js';
import { lineageOf } from './units.js';
import { addScores, looseScore, parseBoolean, parseRole, parseScore, valueOf } from './values.js';
import { addScore, spreadScore, type Host, type Note, type Unit, type World } from './world.js';

interface Subject {
  readonly unit: Unit | undefined;
  readonly role?: Role;
  readonly score?: number;
  readonly captures?: readonly string[];
}

export function scoreLocations(world: World): void {
  for (const location of world.config.locations) {
    for (const subject of subjectsOf(world, location)) applyLocation(world, location, subject);
  }
  scoreHealth(world);
  for (const top of world.tops) {
    for (const leaf of top.leaves) scoreStickiness(leaf);
    keepToExclusiveHosts(world, top);
  }
}

function subjectsOf(world: World, { resource, pattern, sets = [], role, score }: Location): Subject[] {
  if (resource !== undefined) return [{ unit: world.named.get(resource), role, score }];
  if (pattern !== undefined) {
    const inverted = pattern.startsWith('!');
    const search = compilePattern(pattern.slice(Number(inverted)));
    return world.tops
      .map((unit) => ({ unit, role, score, captures: search(unit.key) }))
      .filter(({ captures }) => (captures === undefined) === inverted);
  }
  return sets.flatMap(({ resources, options }) =>
    resources.map((id) => ({
      unit: world.named.get(id),
      role: parseRole(options.role) ?? role,
      score: parseScore(options.score) ?? score,
    })),
  );
}

function applyLocation(world: World, location: Location, { unit, role, score, captures }: Subject): void {
  if (!unit) return;
  const why = `constraint ${location.id}`;
  const apply = (note: Note, forRole: Role | undefined): void => {
    if (forRole === 'Promoted') unit.promotionNotes.push(note);
    else if (forRole !== 'Stopped') prefer(unit, note, location.discovery);
  };
  for (const host of world.hosts) {
    if (host.name.toLowerCase() === location.node?.toLowerCase())
      apply({ host, score: score ?? 0, why }, role);
    for (const rule of location.rules ?? []) {
      const parameters = parametersOf(lineageOf(unit), host.attributes, world.moment);
      const subject = { moment: world.moment, node: host.attributes, parameters, meta: unit.meta, captures };
      if (holds(rule.rule, subject))
        apply({ host, score: ruleScore(rule, host, captures), why }, rule.role ?? role);
    }
  }
}

function ruleScore(
  { score = 0, scoreAttribute }: LocationRule,
  host: Host,
  captures?: readonly string[],
): number {
  if (scoreAttribute === undefined) return score;
  const value = valueOf(host.attributes, withCaptures(scoreAttribute, captures));
  return value === undefined ? -INFINITY : looseScore(value);
}

function prefer(unit: Unit, note: Note, discovery?: Location['discovery']): void {
  const { host, score, why } = note;
  addScore(unit, host, score, why);
  if (discovery && discovery !== 'always' && unit.discovery[host.index] !== 'exclusive') {
    unit.discovery[host.index] = discovery;
  }
  // The members of a group hand their scores up to the first, so only that one is given it.
  const together = unit.kind === 'group' && parseBoolean(unit.meta.collocated) !== false;
  unit.children.forEach((child, at) =>
    prefer(child, together && at > 0 ? { ...note, score: 0 } : note, discovery),
  );
}

function scoreHealth({ properties: { values }, hosts, tops }: World): void {
  const strategy = values['node-health-strategy'] ?? 'none';
  if (strategy === 'none') return;
  const tuned = strategy === 'progressive' || strategy === 'custom';
  const colours: Readonly<Record<string, string>> = {
    red: (tuned ? values['node-health-red'] : undefined) ?? '-INFINITY',
    yellow:
      (tuned ? values['node-health-yellow'] : undefined) ?? (strategy === 'only-green' ? '-INFINITY' : '0'),
    green: (tuned ? values['node-health-green'] : undefined) ?? '0',
  };
  const base = strategy === 'progressive' ? looseScore(values['node-health-base'] ?? '0') : 0;
  for (const host of hosts) {
    const score = Object.entries(host.attributes)
      .filter(([name]) => name.startsWith('#health'))
      .reduce(
        (sum, [, value]) => addScores(sum, looseScore(valueOf(colours, value.toLowerCase()) ?? value)),
        base,
      );
    for (const top of tops) {
      const exempt = score < 0 && parseBoolean(top.meta['allow-unhealthy-nodes']);
      if (score !== 0 && !exempt) prefer(top, { host, score, why: 'node health' });
    }
  }
}

function scoreStickiness(leaf: Unit): void {
  const host = leaf.activeOn[0] ?? leaf.resumingOn;
  if (!host || leaf.unmanaged || leaf.activeOn.length > 1 || leaf.scores[host.index] === undefined) return;
  const stickiness = looseScore(leaf.meta['resource-stickiness'] ?? (leaf.top.kind === 'clone' ? '1' : '0'));
  if (stickiness > 0) addScore(leaf, host, stickiness, 'stickiness');
}

function keepToExclusiveHosts(world: World, unit: Unit): void {
  if (unit.discovery.includes('exclusive')) {
    for (const host of world.hosts) {
      if (unit.discovery[host.index] !== 'exclusive')
        spreadScore(unit, host, -INFINITY, 'resource-discovery is exclusive elsewhere');
    }
  } else for (const child of unit.children) keepToExclusiveHosts(world, child);
}

export function shouldProbe({ discovery }: Unit, host: Host): boolean {
  return discovery.includes('exclusive')
    ? discovery[host.index] === 'exclusive'
    : discovery[host.index] !== 'never';
}
