import type { Clock } from '../../model/clock.js';
import type { Subscription } from '../../model/log.js';
import type { Heartbeat, MembershipEvent } from '../../model/membership.js';
import { isOverride, overrideKey, type Override, type OverrideStore } from '../../model/override.js';

const TOPIC = 'overrides';
/** A node that is away for longer may bring back an override that was lifted meanwhile. */
const REMEMBER_REMOVAL_MS = 30 * 24 * 3600 * 1000;

/** The latest word on one override. Without `override`, it has been lifted. */
export interface OverrideEntry {
  readonly key: string;
  /** Wall time, but always above that of the entry it replaces, so a slow clock loses nothing. */
  readonly at: number;
  readonly by: string;
  readonly override?: Override;
}

export function entryOf(override: Override, by: string): OverrideEntry {
  return { key: overrideKey(override), at: override.createdAt, by, override };
}

export function readOverrideEntries(data: unknown): OverrideEntry[] {
  const isEntry = ({ key, at, by, override }: Partial<OverrideEntry>): boolean =>
    typeof key === 'string' &&
    Number.isFinite(at) &&
    typeof by === 'string' &&
    (override === undefined || isOverride(override));
  if (Array.isArray(data) && data.every((entry: object | null) => entry && isEntry(entry)))
    return data as OverrideEntry[];
  throw new Error('it is not a list of shared overrides');
}

/**
 * Overrides that hold on every node. They need no quorum, as an operator must be able to depool a server in any
 * crisis: for each server the last order wins, and nodes compare notes whenever they meet.
 */
export class SharedOverrides implements OverrideStore {
  private readonly entries = new Map<string, OverrideEntry>();
  private readonly watchers = new Set<(overrides: readonly Override[]) => void>();

  constructor(
    private readonly heartbeat: Pick<Heartbeat, 'node' | 'send'>,
    private readonly clock: Clock,
    saved: readonly OverrideEntry[],
    private readonly save: (entries: readonly OverrideEntry[]) => Promise<void>,
  ) {
    for (const entry of saved) this.entries.set(entry.key, entry);
  }

  watch(onOverrides: (overrides: readonly Override[]) => void): Subscription {
    this.watchers.add(onOverrides);
    queueMicrotask(() => this.watchers.has(onOverrides) && onOverrides(this.inForce()));
    return { stop: () => void this.watchers.delete(onOverrides) };
  }

  async update(put: readonly Override[], removeKeys: readonly string[]): Promise<void> {
    const stamp = (key: string): OverrideEntry => {
      const at = Math.max(this.clock.wallTime(), (this.entries.get(key)?.at ?? 0) + 1);
      return { key, at, by: this.heartbeat.node };
    };
    const made = [
      ...removeKeys.map(stamp),
      ...put.map((override) => ({ ...stamp(overrideKey(override)), override })),
    ];
    await this.merge([...new Map(made.map((entry) => [entry.key, entry])).values()]);
  }

  hear(event: MembershipEvent): void {
    if (event.kind === 'node' && event.state === 'active' && this.entries.size > 0) {
      this.heartbeat.send(event.node, TOPIC, JSON.stringify([...this.entries.values()]));
    } else if (event.kind === 'message' && event.topic === TOPIC) {
      void this.merge(readOverrideEntries(JSON.parse(event.body)));
    }
  }

  private inForce(): Override[] {
    return [...this.entries.values()].flatMap(({ override }) => override ?? []);
  }

  /** What is news here is passed on, as the other nodes may not hear its author. */
  private async merge(entries: readonly OverrideEntry[]): Promise<void> {
    const forgotten = ({ override, at }: OverrideEntry): boolean =>
      !override && at < this.clock.wallTime() - REMEMBER_REMOVAL_MS;
    const news = entries.filter((entry) => {
      const known = this.entries.get(entry.key);
      return known
        ? entry.at > known.at || (entry.at === known.at && entry.by > known.by)
        : !forgotten(entry);
    });
    if (news.length === 0) return;
    for (const entry of news) this.entries.set(entry.key, entry);
    for (const entry of this.entries.values()) if (forgotten(entry)) this.entries.delete(entry.key);
    this.heartbeat.send(undefined, TOPIC, JSON.stringify(news));
    for (const watcher of this.watchers) watcher(this.inForce());
    await this.save([...this.entries.values()]);
  }
}
