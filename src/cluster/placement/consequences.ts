/** Works out which steps make others necessary or impossible, until nothing more follows. */
import { INFINITY, type ResourceVerb } from '../../model/resources.js';
import { isStuck } from './colocate.js';
import type { Precedence } from './orders.js';
import type { Agenda, Step, Steps } from './steps.js';
import { isInterleaved } from './units.js';
import { parseBoolean } from './values.js';
import { targetOf, type Tie, type Unit } from './world.js';

const DONE: Readonly<Record<ResourceVerb, string>> = {
  start: 'started',
  stop: 'stopped',
  promote: 'promoted',
  demote: 'demoted',
};

export function drawConsequences(agenda: Agenda, precedences: readonly Precedence[]): void {
  const { tops, ties } = agenda.world;
  const groups = tops.flatMap((top) => (top.kind === 'clone' ? top.children : [top])).filter(isOrderedGroup);
  // What cannot start is settled first, so that nothing is restarted for its sake.
  for (const restarting of [false, true]) {
    agenda.restarting = restarting;
    for (let seen = -1; seen !== agenda.revision;) {
      seen = agenda.revision;
      for (const precedence of precedences) obeyOrder(agenda, precedence);
      for (const group of groups) obeyGroup(agenda, group);
      for (const tie of ties) obeyTie(agenda, tie);
      for (const top of tops) if (top.promotable) guardPromotion(agenda, top);
      for (const [leaf, steps] of agenda.leaves) obeyLifecycle(agenda, leaf, steps);
    }
  }
}

export function isOrderedGroup(unit: Unit): boolean {
  return unit.kind === 'group' && parseBoolean(unit.meta.ordered) !== false;
}

function isNeeded(step: Step): boolean {
  return step.needed !== undefined;
}

/** A start where it runs is a restart, and what may not start may not stay. */
function obeyLifecycle(agenda: Agenda, leaf: Unit, { demote, stop, start, promote }: Steps): void {
  const [starting] = start;
  if (starting?.needed) agenda.need(stop, starting.needed, starting.induced);
  if (starting?.barred) {
    const possible = stop.filter((step) => !step.barred);
    agenda.need(possible, starting.barred, false);
    agenda.bar(promote, starting.barred);
  }
  for (const { host, needed, barred, induced } of stop) {
    if (!needed) continue;
    const here = demote.filter((step) => step.host === host);
    agenda.need(here, needed, induced);
    if (host === leaf.target) agenda.need(start, needed, induced);
    if (barred && starting?.needed) agenda.bar(start, `it cannot be stopped on ${host.name}: ${barred}`);
  }
  const again = demote.find((step) => step.needed && step.host === leaf.target);
  if (again?.needed) agenda.need(promote, again.needed);
}

function obeyGroup(agenda: Agenda, group: Unit): void {
  group.children.forEach((later, at) => {
    const earlier = group.children[at - 1];
    if (!earlier) return;
    for (const verb of group.promotable ? (['start', 'promote'] as const) : (['start'] as const)) {
      bind(agenda, { firstVerb: verb, thenVerb: verb, force: 'binding', name: earlier.key }, earlier, later);
    }
    const [inner, outer] = [agenda.steps(earlier, 'stop'), agenda.steps(later, 'stop')];
    // With multiple-active=stop_unexpected, the copy that stays is not disturbed by the stop of another.
    const spared =
      earlier.meta['multiple-active'] === 'stop_unexpected' ? inner.filter((step) => !step.needed) : [];
    const exposed = outer.filter(({ host }) => !spared.some((step) => step.host === host));
    if (inner.some(isNeeded)) agenda.need(exposed, `${earlier.key}, which comes before it, is to be stopped`);
    if (outer.some((step) => step.barred && (step.needed || later.stuck))) {
      agenda.bar(inner, `${later.key}, which comes after it, cannot be stopped`);
    }
  });
}

function obeyOrder(agenda: Agenda, precedence: Precedence): void {
  const { firsts, firstVerb, then, thenVerb, force, quorum, name } = precedence;
  const [first] = firsts;
  if (quorum !== undefined) {
    if (firsts.filter((unit) => agenda.achievable(unit, firstVerb)).length >= quorum) return;
    const who = quorum > 1 ? `${quorum} instances of ${name}` : name;
    agenda.bar(agenda.steps(then, thenVerb), `it needs ${who} to be ${DONE[firstVerb]} first`);
  } else if (!first || force === 'advisory') return;
  else if (firstVerb === 'stop' && first.kind === 'primitive' && first.stuck && first.activeOn.length > 0) {
    agenda.bar(agenda.steps(then, thenVerb), `${name} must be stopped first, and is blocked`);
  } else if (force === 'undoing') return;
  else if (
    first.kind === 'clone' &&
    then.kind === 'clone' &&
    isInterleaved(isUpward(thenVerb) ? then : first)
  ) {
    for (const instance of then.children) bindInstance(agenda, precedence, first, instance);
  } else bind(agenda, precedence, first, then);
}

export function isUpward(verb: ResourceVerb): boolean {
  return verb === 'start' || verb === 'promote';
}

/** An instance of an interleaved clone depends only on the instance that shares its node. */
function bindInstance(agenda: Agenda, precedence: Precedence, clone: Unit, instance: Unit): void {
  const upward = isUpward(precedence.firstVerb);
  const hostOf = (unit: Unit): unknown => (upward ? targetOf(unit) : unit.activeOn[0]);
  const host = hostOf(instance);
  const partner = clone.children.find((other) => !isStuck(other) && hostOf(other) === host);
  if (host && partner) bind(agenda, precedence, partner, instance);
  else if (upward && precedence.force === 'binding') {
    agenda.bar(agenda.steps(instance, 'start'), `it needs an instance of ${clone.key} on the same node`);
  }
}

function bind(
  agenda: Agenda,
  { firstVerb, thenVerb, force, name }: Pick<Precedence, 'firstVerb' | 'thenVerb' | 'force' | 'name'>,
  first: Unit,
  then: Unit,
): void {
  const later = agenda.steps(then, thenVerb);
  if (later.length === 0) return;
  if ((force === 'gate' || isUpward(firstVerb)) && !agenda.achievable(first, firstVerb)) {
    const affected = force === 'gate' && thenVerb === 'start' ? later.filter(isNeeded) : later;
    agenda.bar(affected, `it needs ${name} to be ${DONE[firstVerb]} first`);
  }
  if (force !== 'binding' || !agenda.restarting) return;
  // Something that runs once is not disturbed by the instances of a clone on other nodes.
  const local =
    first.kind === 'clone' && then.kind !== 'clone' && isUpward(thenVerb) ? targetOf(then) : undefined;
  const repeats = agenda
    .steps(first, firstVerb)
    .some((step) => step.needed && !step.barred && (!local || step.host === local));
  if (repeats) agenda.need(later, `it follows ${name}, which is to be ${DONE[firstVerb]}`);
}

/** What must run with a resource does not run if that has a node but cannot start there. */
function obeyTie(agenda: Agenda, { dependent, primary, score, role, withRole }: Tie): void {
  if (score < INFINITY || primary.parent || primary.kind === 'group') return;
  for (const verb of withRole === 'Promoted' ? (['start', 'promote'] as const) : (['start'] as const)) {
    const steps = agenda.steps(primary, verb);
    if (agenda.achievable(primary, verb) || (steps.length === 0 && !isStuck(primary))) continue;
    const own = agenda.steps(dependent, role === 'Promoted' ? 'promote' : 'start');
    agenda.bar(own, `it must run with ${primary.key}, which cannot be ${DONE[verb]}`);
  }
}

function guardPromotion(agenda: Agenda, clone: Unit): void {
  const holdout = agenda.steps(clone, 'demote').find((step) => step.needed && step.barred);
  if (!holdout) return;
  agenda.bar(
    agenda.steps(clone, 'promote').filter(isNeeded),
    `the instance on ${holdout.host.name} cannot be demoted`,
  );
}
