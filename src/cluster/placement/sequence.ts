/** Puts the steps that will happen in order. */
import { INFINITY, type ResourceVerb, type Role } from '../../model/resources.js';
import { isOrderedGroup, isUpward } from './consequences.js';
import type { Precedence } from './orders.js';
import { happens, newStep, type Agenda, type Step } from './steps.js';
import { parseBoolean } from './values.js';
import type { Unit } from './world.js';

const LIFECYCLE = ['demote', 'stop', 'start', 'promote'] as const;

/** Fills in `Step.after`, and returns all the steps that happen. */
export function sequence(agenda: Agenda, precedences: readonly Precedence[]): Step[] {
  const { tops, ties } = agenda.world;
  const all: Step[] = [];
  for (const [leaf, steps] of agenda.leaves) {
    for (const { host, record } of leaf.activities) {
      if (record.pending && record.pending !== 'probe')
        markRunning(steps[record.pending], newStep(record.pending, leaf, host));
    }
    for (const list of Object.values(steps)) for (const step of list) if (happens(step)) all.push(step);
  }
  if (all.length === 0) return all;
  const live = (unit: Unit, verb: Step['verb']): Step[] => agenda.steps(unit, verb).filter(happens);
  for (const top of tops) orderWithin(top, live);
  for (const { firsts, firstVerb, then, thenVerb } of precedences) {
    // Until it has been probed, a resource may turn out to need stopping.
    const verbs = firstVerb === 'stop' ? (['probe', 'stop'] as const) : [firstVerb];
    for (const first of firsts) for (const verb of verbs) wait(live(first, verb), live(then, thenVerb));
  }
  for (const { dependent, primary, role, withRole } of ties.filter(({ score }) => score <= -INFINITY)) {
    makeRoom(live(dependent, leaving(role)), live(primary, arriving(withRole)));
    makeRoom(live(primary, leaving(withRole)), live(dependent, arriving(role)));
  }
  // A probe may show that a restart which rests on another resource is not needed after all.
  const probes = all.filter(({ verb }) => verb === 'probe');
  const restarts = all.filter(({ induced, verb }) => induced && (verb === 'stop' || verb === 'demote'));
  wait(probes, restarts);
  for (const { firsts, firstVerb, then, thenVerb, force } of precedences) {
    if (force !== 'binding' || !isUpward(firstVerb) || !isUpward(thenVerb)) continue;
    // Once the first has happened, a later placement could no longer tell that the other had to be repeated.
    const undoings = live(then, thenVerb === 'start' ? 'stop' : 'demote').filter(({ induced }) => induced);
    for (const step of undoings.length > 0 ? firsts.flatMap((first) => live(first, firstVerb)) : []) {
      wait(
        undoings.filter((undoing) => !waitsFor(undoing, step)),
        [step],
      );
    }
  }
  return all;
}

function markRunning(steps: Step[], begun: Step): void {
  const planned = steps.find(({ host }) => host === begun.host);
  // A start that is needed although one is under way is a second start, after a stop.
  const repeated = planned && happens(planned) && (begun.verb === 'start' || begun.verb === 'promote');
  if (planned && !repeated) planned.running = true;
  else steps.push({ ...begun, running: true });
}

function wait(firsts: readonly Step[], laters: readonly Step[]): void {
  for (const later of laters)
    if (!later.running) later.after.push(...firsts.filter((first) => first !== later));
}

function waitsFor(later: Step, first: Step): boolean {
  const reached = new Set(later.after);
  for (const step of reached) for (const earlier of step.after) reached.add(earlier);
  return reached.has(first);
}

function leaving(role: Role | undefined): ResourceVerb {
  return role === 'Promoted' ? 'demote' : 'stop';
}

function arriving(role: Role | undefined): ResourceVerb {
  return role === 'Promoted' ? 'promote' : 'start';
}

function makeRoom(leavers: readonly Step[], arrivals: readonly Step[]): void {
  for (const arrival of arrivals) {
    const occupants = leavers.filter(({ host }) => host === arrival.host);
    wait(occupants, [arrival]);
  }
}

type Live = (unit: Unit, verb: Step['verb']) => Step[];

function orderWithin(top: Unit, live: Live): void {
  const phases = LIFECYCLE.map((verb) => live(top, verb));
  phases.forEach((phase, at) => wait(phases.slice(0, at).flat(), phase));
  const probes = live(top, 'probe');
  const steps = phases.flat();
  for (const step of steps) {
    const busy = steps.filter(
      (other) => other.running && other.leaf === step.leaf && other.host === step.host,
    );
    const down = step.verb === 'stop' || step.verb === 'demote';
    // Going down needs only this node's view, and must not wait for a slow probe elsewhere.
    wait([...busy, ...probes.filter((probe) => !down || probe.host === step.host)], [step]);
  }
  const ordered = top.kind === 'clone' && parseBoolean(top.meta.ordered);
  if (ordered)
    chain(
      top.children.toSorted((a, b) => (a.instance ?? 0) - (b.instance ?? 0)),
      live,
    );
  for (const unit of top.kind === 'clone' ? top.children : [top])
    if (isOrderedGroup(unit)) chain(unit.children, live);
}

/** Up in the given order and down in reverse, skipping those that have nothing to do. */
function chain(units: readonly Unit[], live: Live): void {
  for (const verb of LIFECYCLE) {
    const links = units.map((unit) => live(unit, verb)).filter((steps) => steps.length > 0);
    if (verb === 'stop' || verb === 'demote') links.reverse();
    links.forEach((steps, at) => wait(links[at - 1] ?? [], steps));
  }
}

/** The steps that can never begin, because they wait for each other or for those that do. */
export function findDeadlocked(steps: readonly Step[]): Step[] {
  const done = new Set<Step>();
  let waiting = [...steps];
  for (let before = -1; waiting.length !== before; waiting.reverse()) {
    before = waiting.length;
    waiting = waiting.filter((step) => !(step.after.every((first) => done.has(first)) && done.add(step)));
  }
  return waiting;
}
