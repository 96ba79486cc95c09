/** The steps that could take each primitive from where it is to where it belongs. */
import type { ResourceVerb } from '../../model/resources.js';
import { shouldProbe } from './locations.js';
import { rivalHosts } from './observe.js';
import {
  canFence,
  currentHost,
  currentRole,
  type Activity,
  type Host,
  type Unit,
  type World,
} from './world.js';

/** A step exists for whatever might be done, such as the restart of a healthy resource. Few are needed. */
export interface Step {
  readonly verb: ResourceVerb | 'probe';
  readonly leaf: Unit;
  readonly host: Host;
  /** Why it has to happen. */
  needed: string | undefined;
  /** Why it cannot. */
  barred: string | undefined;
  /** It is needed only because of some other resource. */
  induced: boolean;
  /** It has begun, whether or not it is still wanted. */
  running: boolean;
  readonly after: Step[];
}

export type Steps = Record<Step['verb'], Step[]>;

export class Agenda {
  private readonly byLeaf = new Map<Unit, Steps>();
  /** The nodes that will be fenced. Whatever runs there stops with them. */
  readonly fenced: readonly Host[];
  /** Counts changes, to tell when the rules have nothing more to add. */
  revision = 0;
  /** Whether the rules may yet repeat an action because one that it follows is to happen. */
  restarting = false;

  constructor(readonly world: World) {
    const managing = world.tops.some((top) => top.leaves.some((leaf) => !leaf.unmanaged));
    this.fenced = world.hosts.filter((host) => managing && host.unclean && canFence(world, host));
    for (const top of world.tops) {
      for (const leaf of top.leaves) this.byLeaf.set(leaf, this.stepsFor(leaf));
      for (const host of world.hosts) this.addProbes(top, host);
    }
  }

  get leaves(): Iterable<[Unit, Steps]> {
    return this.byLeaf;
  }

  steps(unit: Unit, verb: Step['verb']): Step[] {
    if (unit.kind === 'primitive') return this.byLeaf.get(unit)?.[verb] ?? [];
    const steps: Step[] = [];
    for (const leaf of unit.leaves) steps.push(...this.steps(leaf, verb));
    return steps;
  }

  need(steps: readonly Step[], why: string, induced = true): void {
    for (const step of steps) {
      if (step.needed) continue;
      step.needed = why;
      step.induced = induced;
      this.revision++;
    }
  }

  bar(steps: readonly Step[], why: string): void {
    for (const step of steps) {
      if (step.barred) continue;
      step.barred = why;
      this.revision++;
    }
  }

  /** Whether the action will have been done by the end: for a clone by any instance, for a group by all. */
  achievable(unit: Unit, verb: ResourceVerb): boolean {
    if (verb === 'stop' || verb === 'demote')
      return !this.steps(unit, verb).some((step) => step.needed && step.barred);
    if (unit.kind === 'primitive') return this.steps(unit, verb).some((step) => !step.barred);
    const each = (child: Unit): boolean => this.achievable(child, verb);
    return unit.kind === 'group' ? unit.children.every(each) : unit.children.some(each);
  }

  private stepsFor(leaf: Unit): Steps {
    const steps: Steps = { probe: [], demote: [], stop: [], start: [], promote: [] };
    const add = (verb: ResourceVerb, host: Host, needed: string | undefined): void => {
      steps[verb].push(newStep(verb, leaf, host, needed, this.obstacle(verb, leaf, host)));
    };
    const { target, nextRole, verdict, roleVerdict } = leaf;
    const act = !leaf.unmanaged;
    for (const activity of leaf.activities) {
      const { host, role, mustDemote } = activity;
      add('stop', host, act ? whyStop(leaf, activity) : undefined);
      const outranked = nextRole === 'Promoted' ? undefined : (roleVerdict ?? verdict);
      if (role === 'Promoted') add('demote', host, act ? (mustDemote ?? outranked) : undefined);
    }
    if (!target || leaf.stuck) return steps;
    const there = leaf.activities.find(({ host }) => host === target);
    add('start', target, there ? undefined : verdict);
    if (nextRole === 'Promoted') add('promote', target, there?.role === 'Promoted' ? undefined : roleVerdict);
    return steps;
  }

  private obstacle(verb: ResourceVerb, leaf: Unit, host: Host): string | undefined {
    const { state, properties } = this.world;
    if (verb === 'stop' || verb === 'demote') {
      if (leaf.unmanaged) return leaf.unmanaged;
      if (host.online || this.fenced.includes(host)) return undefined;
      return `${host.name} ${host.unusable}${host.unclean ? ' and cannot be fenced without quorum' : ''}`;
    }
    const policy = state.quorate || leaf.requires === 'nothing' ? 'ignore' : properties.noQuorumPolicy;
    const active = currentRole(leaf) !== 'Stopped' || leaf.resumingOn !== undefined;
    const spared =
      policy === 'ignore' || (active && (policy === 'freeze' || (policy === 'demote' && leaf.promotable)));
    return spared ? undefined : `there is no quorum, and no-quorum-policy is ${policy}`;
  }

  private addProbes(top: Unit, host: Host): void {
    const joining = host.state?.presence === 'pending';
    if (!this.world.properties.enableStartupProbes || !(host.online || joining) || host.unclean) return;
    // Any one instance of an anonymous clone speaks for all.
    const local = top.children.find((instance) => instance.activeOn.includes(host)) ?? top.children[0];
    for (const leaf of top.anonymous ? (local?.leaves ?? []) : top.leaves) {
      const twins = top.anonymous ? top.leaves.filter(({ key }) => key === leaf.key) : [leaf];
      if (leaf.surplus || !shouldProbe(leaf, host) || twins.some(({ probedOn }) => probedOn.includes(host)))
        continue;
      if (!joining)
        this.steps(leaf, 'probe').push(newStep('probe', leaf, host, 'its state there is unknown'));
      else if (twins.every(({ activeOn }) => activeOn.length === 0)) {
        for (const twin of twins)
          this.bar(this.steps(twin, 'start'), `${host.name} is still joining, and may be running it`);
      }
    }
  }
}

export function newStep(verb: Step['verb'], leaf: Unit, host: Host, needed?: string, barred?: string): Step {
  return { verb, leaf, host, needed, barred, induced: false, running: false, after: [] };
}

function whyStop(leaf: Unit, { host, mustStop }: Activity): string | undefined {
  if (mustStop) return mustStop;
  if (!leaf.target) return leaf.verdict;
  const rivals = rivalHosts(leaf);
  if (rivals.length > 1) {
    const spared = host === leaf.target && leaf.meta['multiple-active'] === 'stop_unexpected';
    return spared ? undefined : `it is active on ${rivals.map(({ name }) => name).join(' and ')}`;
  }
  if (host === leaf.target) return undefined;
  return host === currentHost(leaf)
    ? `it moves to ${leaf.target.name}: ${leaf.verdict}`
    : `${host.name} ${host.unusable}`;
}

/** Whether a step is going to be carried out, by an agent or by fencing. */
export function happens({ needed, barred, running, leaf, verb }: Step): boolean {
  return running || (!!needed && !barred && (!leaf.unmanaged || verb === 'probe'));
}
