import type { Heartbeat, MembershipEvent } from '../../heartbeat/public/types.js';
import { OVERRIDE, overrideKey, type Override, type OverrideStore } from '../../model/override.js';
import type { Clock } from '../../util/clock.js';
import { array, number, object, optional, parseJson, string } from '../../util/codec.js';
import type { Log, Subscription } from '../../util/log.js';
import { errorMessage } from '../../util/text.js';

const TOPIC = 'overrides';
/** A node that is away for longer may bring back an override that was removed meanwhile. */
const REMEMBER_REMOVAL_MS = 30 * 24 * 3600 * 1000;

/** The latest change of one override. Without `override`, it has been removed. */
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

const ENTRIES = array(
  object<OverrideEntry>({
    key: string,
    at: number,
    by: string,
    override: optional(OVERRIDE),
  }),
);

/** overrides.json and the messages have the same format. */
export function readOverrideEntries(data: unknown): readonly OverrideEntry[] {
  try {
    return ENTRIES.decode(data);
  } catch (error) {
    throw new Error(`it is not a list of shared overrides: ${errorMessage(error)}`);
  }
}

/**
 * Overrides that hold on every node. They need no quorum, as an operator must be able to depool a server in any
 * crisis: for each server the latest change wins, and nodes exchange all their entries whenever they meet.
 */
export class SharedOverrides implements OverrideStore {
  private readonly entries = new Map<string, OverrideEntry>();
  private readonly watchers = new Set<(overrides: readonly Override[]) => void>();

  constructor(
    private readonly heartbeat: Pick<Heartbeat, 'node' | 'send'>,
    private readonly clock: Clock,
    private readonly log: Pick<Log, 'error'>,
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
    const newEntry = (key: string): OverrideEntry => {
      const at = Math.max(this.clock.wallTime(), (this.entries.get(key)?.at ?? 0) + 1);
      return { key, at, by: this.heartbeat.node };
    };
    const made = [
      ...removeKeys.map(newEntry),
      ...put.map((override) => ({ ...newEntry(overrideKey(override)), override })),
    ];
    await this.merge([...new Map(made.map((entry) => [entry.key, entry])).values()]);
  }

  onMembershipEvent(event: MembershipEvent): void {
    if (event.kind === 'node' && event.state === 'active' && this.entries.size > 0) {
      this.heartbeat.send(event.node, TOPIC, JSON.stringify([...this.entries.values()]));
    } else if (event.kind === 'message' && event.topic === TOPIC) {
      void this.merge(this.readMessage(event.from, event.body));
    }
  }

  private readMessage(from: string, body: string): readonly OverrideEntry[] {
    try {
      return readOverrideEntries(parseJson(body));
    } catch (error) {
      this.log.error(`cannot read the overrides from ${from}: ${errorMessage(error)}`);
      return [];
    }
  }

  private inForce(): Override[] {
    return [...this.entries.values()].flatMap(({ override }) => override ?? []);
  }

  /** Entries that are new here are passed on, as the other nodes may not hear the node that made them. */
  private async merge(entries: readonly OverrideEntry[]): Promise<void> {
    const forgotten = ({ override, at }: OverrideEntry): boolean =>
      !override && at < this.clock.wallTime() - REMEMBER_REMOVAL_MS;
    const newer = entries.filter((entry) => {
      const known = this.entries.get(entry.key);
      return known
        ? entry.at > known.at || (entry.at === known.at && entry.by > known.by)
        : !forgotten(entry);
    });
    if (newer.length === 0) return;
    for (const entry of newer) this.entries.set(entry.key, entry);
    for (const entry of this.entries.values()) if (forgotten(entry)) this.entries.delete(entry.key);
    this.heartbeat.send(undefined, TOPIC, JSON.stringify(newer));
    for (const watcher of this.watchers) watcher(this.inForce());
    await this.save([...this.entries.values()]);
  }
}
