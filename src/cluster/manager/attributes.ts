import type { Attributes } from '../../model/resources.js';
import type { Context } from './host.js';
import type { AttributeChange, Report } from './protocol.js';

const MOST_ATTRIBUTES = 1000;
const LONGEST_TEXT = 4096;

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

type Published = Pick<Report, 'attributes' | 'dampenMs'>;

export function withChange({ attributes, dampenMs }: Published, change: AttributeChange): Published {
  const { [change.name]: _, ...others } = attributes;
  return {
    attributes: change.value === undefined ? others : { ...others, [change.name]: change.value },
    dampenMs: change.dampenMs === undefined ? dampenMs : { ...dampenMs, [change.name]: change.dampenMs },
  };
}

/**
 * The transient attributes that placement sees. A dampened change waits, and then takes effect together with the
 * other nodes' changes of that attribute, so that a router that all of them lose moves nothing.
 */
export class Damper {
  private readonly values = new Map<string, Map<string, string>>();
  private readonly dueAt = new Map<string, number>();

  constructor(private readonly context: Context) {}

  of(node: string): Attributes {
    return Object.fromEntries(this.values.get(node) ?? []);
  }

  /** What a node brings when it joins counts at once. */
  update(nodes: ReadonlyMap<string, Published>): void {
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
      const dueAt = Math.min(this.dueAt.get(name) ?? Infinity, this.context.host.clock.now() + delayMs);
      this.dueAt.set(name, dueAt);
      if (!this.context.reached(dueAt)) continue;
      this.dueAt.delete(name);
      for (const { latest, inForce } of pairs) {
        const value = latest.get(name);
        if (value === undefined) inForce.delete(name);
        else inForce.set(name, value);
      }
    }
  }
}
