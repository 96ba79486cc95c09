import type { ResourceTask } from '../public/resources.js';
import type { GraphAction, TransitionGraph } from './transition-graph.js';
import type { SchedulerResource } from './working-set.js';

/** Applies rules to a transition graph until none has anything to add. A rule runs again only if its inputs change. */
export class RuleQueue {
  private readonly rules: (() => void)[] = [];
  /** The numbers of the rules that read the actions of a resource. */
  private readonly readers = new Map<SchedulerResource, Partial<Record<GraphAction['task'], number[]>>>();

  constructor(private readonly graph: TransitionGraph) {}

  /** `reads` then says what the rule depends on. */
  add(rule: () => void): void {
    this.rules.push(rule);
  }

  /** The rule that was added last depends on these actions of a resource, or of anything in it. */
  reads(resource: SchedulerResource, ...tasks: ResourceTask[]): void {
    const byTask = this.readers.get(resource) ?? {};
    this.readers.set(resource, byTask);
    for (const task of tasks) (byTask[task] ??= []).push(this.rules.length - 1);
  }

  /** Rules run round after round in the order in which they were added, which decides whose reason an action keeps. */
  run(): void {
    const due = Buffer.alloc(this.rules.length, 1);
    this.graph.onChange = ({ primitive, task }) => {
      for (let resource: SchedulerResource | undefined = primitive; resource; resource = resource.parent)
        for (const number of this.readers.get(resource)?.[task] ?? []) due[number] = 1;
    };
    const nextDue = (from: number): number => {
      const later = due[from] ? from : due.indexOf(1, from);
      return later < 0 ? due.indexOf(1) : later;
    };
    for (let number = nextDue(0); number >= 0; number = nextDue(number + 1)) {
      due[number] = 0;
      this.rules[number]?.();
    }
    this.graph.onChange = undefined;
  }
}
