import type { Attributes, ClusterConfig } from '../public/resources.js';
import type { AttributeChange, MemberReport } from './protocol.js';
import type { StepContext } from './step-context.js';

const MOST_ATTRIBUTES = 1000;
const LONGEST_TEXT = 4096;

type ReportedAttributes = Pick<MemberReport, 'attributes' | 'dampenMs'>;

export function attributeProblem(
  { name, value = '' }: AttributeChange,
  present: Attributes,
): string | undefined {
  if (!/^[^\s#]\S{0,255}$/.test(name))
    return 'the name of an attribute is one word of at most 256 characters';
  if (value.length > LONGEST_TEXT) return `the value of an attribute has at most ${LONGEST_TEXT} characters`;
  const full =
    Object.keys(present).length >= MOST_ATTRIBUTES && !Object.hasOwn(present, name) && value !== '';
  return full ? `a node has at most ${MOST_ATTRIBUTES} attributes` : undefined;
}

/** Owns the transient attributes: those that this node has set, and every node's values as placement sees them. */
export class TransientAttributes {
  private reported: ReportedAttributes = { attributes: {}, dampenMs: {} };
  private readonly values = new Map<string, Map<string, string>>();
  private readonly dueAt = new Map<string, number>();

  constructor(private readonly context: StepContext) {}

  get own(): ReportedAttributes {
    return this.reported;
  }

  get dampened(): ReadonlyMap<string, ReadonlyMap<string, string>> {
    return this.values;
  }

  /** Takes over this node's attributes from the last daemon. */
  resume({ attributes, dampenMs }: ReportedAttributes): void {
    this.reported = { attributes, dampenMs };
  }

  set(change: AttributeChange, config: ClusterConfig): void {
    const { name, value } = change;
    const { attributes, dampenMs } = this.reported;
    const { [name]: before, ...others } = attributes;
    this.reported = {
      attributes: value === undefined ? others : { ...others, [name]: value },
      dampenMs: change.dampenMs === undefined ? dampenMs : { ...dampenMs, [name]: change.dampenMs },
    };
    if (before === value) return;
    const { node } = this.context.setup;
    this.context.emit({ kind: 'alert', event: { kind: 'attribute', node, name, value }, config });
  }

  /**
   * A dampened change waits, and then takes effect together with the other nodes' changes of that attribute. So if all
   * nodes lose the same router, nothing moves. The values that a node has when it joins count at once.
   */
  dampen(nodes: ReadonlyMap<string, ReportedAttributes>): void {
    for (const node of this.values.keys()) if (!nodes.has(node)) this.values.delete(node);
    const waitMs = new Map<string, number>();
    const pairs = [...nodes].map(([node, { attributes, dampenMs }]) => {
      const latest = new Map(Object.entries(attributes));
      const inForce = this.values.get(node) ?? latest;
      this.values.set(node, inForce);
      for (const name of [...latest.keys(), ...inForce.keys()]) {
        if (latest.get(name) === inForce.get(name)) continue;
        waitMs.set(name, Math.max(waitMs.get(name) ?? 0, Number(dampenMs[name]) || 0));
      }
      return { latest, inForce };
    });
    for (const name of this.dueAt.keys()) if (!waitMs.has(name)) this.dueAt.delete(name);
    for (const [name, delayMs] of waitMs) {
      const dueAt = Math.min(this.dueAt.get(name) ?? Infinity, this.context.now + delayMs);
      this.dueAt.set(name, dueAt);
      if (!this.context.isDue(dueAt)) continue;
      this.dueAt.delete(name);
      for (const { latest, inForce } of pairs) {
        const value = latest.get(name);
        if (value === undefined) inForce.delete(name);
        else inForce.set(name, value);
      }
    }
  }
}
