/** The scores that each resource has on its own: location constraints, node health and stickiness. */
import { parseBoolean } from '../../util/boolean.js';
import {
  INFINITY,
  type LocationConstraint,
  type LocationRule,
  type ResourceRole,
} from '../public/resources.js';
import { parametersOf } from './definitions.js';
import { compilePattern } from './patterns.js';
import { resourcePathOf } from './resources.js';
import { holds, withCaptures } from './rules.js';
import { addScores, looseScore, parseRole, parseScore, valueOf } from './values.js';
import {
  addScore,
  addScoreRecursively,
  type SchedulerNode,
  type SchedulerResource,
  type ScoreContribution,
  type WorkingSet,
} from './working-set.js';

interface LocationSubject {
  readonly resource: SchedulerResource | undefined;
  readonly role?: ResourceRole;
  readonly score?: number;
  readonly captures?: readonly string[];
}

export function scoreLocations(workingSet: WorkingSet): void {
  for (const location of workingSet.config.locations) {
    for (const subject of subjectsOf(workingSet, location)) applyLocation(workingSet, location, subject);
  }
  scoreHealth(workingSet);
  for (const top of workingSet.topLevel) {
    for (const primitive of top.primitives) scoreStickiness(primitive);
    keepToExclusiveNodes(workingSet, top);
  }
}

function subjectsOf(
  workingSet: WorkingSet,
  { resource, pattern, sets = [], role, score }: LocationConstraint,
): LocationSubject[] {
  if (resource !== undefined) return [{ resource: workingSet.byId.get(resource), role, score }];
  if (pattern !== undefined) {
    const inverted = pattern.startsWith('!');
    const search = compilePattern(pattern.slice(Number(inverted)));
    return workingSet.topLevel
      .map((resource) => ({ resource, role, score, captures: search(resource.key) }))
      .filter(({ captures }) => (captures === undefined) === inverted);
  }
  return sets.flatMap(({ resources, options }) =>
    resources.map((id) => ({
      resource: workingSet.byId.get(id),
      role: parseRole(options.role) ?? role,
      score: parseScore(options.score) ?? score,
    })),
  );
}

function applyLocation(
  workingSet: WorkingSet,
  location: LocationConstraint,
  { resource, role, score, captures }: LocationSubject,
): void {
  if (!resource) return;
  const why = `constraint ${location.id}`;
  const apply = (contribution: ScoreContribution, forRole: ResourceRole | undefined): void => {
    if (forRole === 'Promoted') resource.promotionContributions.push(contribution);
    else if (forRole !== 'Stopped') prefer(resource, contribution, location.discovery);
  };
  for (const node of workingSet.nodes) {
    if (node.name.toLowerCase() === location.node?.toLowerCase())
      apply({ node, score: score ?? 0, why }, role);
    for (const rule of location.rules ?? []) {
      const parameters = parametersOf(resourcePathOf(resource), node.attributes, workingSet.evaluationTime);
      const subject = {
        evaluationTime: workingSet.evaluationTime,
        node: node.attributes,
        parameters,
        meta: resource.meta,
        captures,
      };
      if (holds(rule.rule, subject))
        apply({ node, score: ruleScore(rule, node, captures), why }, rule.role ?? role);
    }
  }
}

function ruleScore(
  { score = 0, scoreAttribute }: LocationRule,
  node: SchedulerNode,
  captures?: readonly string[],
): number {
  if (scoreAttribute === undefined) return score;
  const value = valueOf(node.attributes, withCaptures(scoreAttribute, captures));
  return value === undefined ? -INFINITY : looseScore(value);
}

function prefer(
  resource: SchedulerResource,
  contribution: ScoreContribution,
  discovery?: LocationConstraint['discovery'],
): void {
  const { node, score, why } = contribution;
  addScore(resource, node, score, why);
  if (discovery && discovery !== 'always' && resource.discovery[node.index] !== 'exclusive') {
    resource.discovery[node.index] = discovery;
  }
  // The scores of a group's members are merged into the first member's. Only the first gets this one, or it
  // would count several times.
  const together = resource.kind === 'group' && parseBoolean(resource.meta.collocated) !== false;
  resource.children.forEach((child, at) =>
    prefer(child, together && at > 0 ? { ...contribution, score: 0 } : contribution, discovery),
  );
}

function scoreHealth({ properties: { values }, nodes, topLevel }: WorkingSet): void {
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
  for (const node of nodes) {
    const score = Object.entries(node.attributes)
      .filter(([name]) => name.startsWith('#health'))
      .reduce(
        (sum, [, value]) => addScores(sum, looseScore(valueOf(colours, value.toLowerCase()) ?? value)),
        base,
      );
    for (const top of topLevel) {
      const exempt = score < 0 && parseBoolean(top.meta['allow-unhealthy-nodes']);
      if (score !== 0 && !exempt) prefer(top, { node, score, why: 'node health' });
    }
  }
}

function scoreStickiness(primitive: SchedulerResource): void {
  const node = primitive.activeOn[0] ?? primitive.resumingOn;
  if (
    !node ||
    primitive.unmanaged ||
    primitive.activeOn.length > 1 ||
    primitive.scores[node.index] === undefined
  )
    return;
  const stickiness = looseScore(
    primitive.meta['resource-stickiness'] ?? (primitive.top.kind === 'clone' ? '1' : '0'),
  );
  if (stickiness > 0) addScore(primitive, node, stickiness, 'stickiness');
}

function keepToExclusiveNodes(workingSet: WorkingSet, resource: SchedulerResource): void {
  if (resource.discovery.includes('exclusive')) {
    for (const node of workingSet.nodes) {
      if (resource.discovery[node.index] !== 'exclusive')
        addScoreRecursively(resource, node, -INFINITY, 'resource-discovery is exclusive elsewhere');
    }
  } else for (const child of resource.children) keepToExclusiveNodes(workingSet, child);
}

export function shouldProbe({ discovery }: SchedulerResource, node: SchedulerNode): boolean {
  return discovery.includes('exclusive')
    ? discovery[node.index] === 'exclusive'
    : discovery[node.index] !== 'never';
}
