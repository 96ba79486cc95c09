import { overrideKey, UnknownOutcome, type Override, type OverrideStore } from '../model/override.js';
import { Refusal } from '../model/status.js';
import type { Subscription } from '../util/log.js';
import { errorMessage } from '../util/text.js';
import type { RealServer } from './real-server.js';

export interface ServiceOverrides {
  /** `depool` also finds a drain. */
  find(realServer: RealServer, action: Override['action']): Override | undefined;
  /** When the next one expires or reaches its deadline. */
  readonly nextChangeInMs: number | undefined;
}

export interface OverrideStorage {
  readonly saved: readonly Override[];
  /** The storage reports a failure itself, and tries again. */
  save(overrides: readonly Override[]): Promise<void>;
  /** If set, this decides, and what is saved only bridges a start while it is out of reach. */
  readonly shared?: OverrideStore | undefined;
}

/** The overrides in force, kept on disk and perhaps shared with other directors. */
export class Overrides {
  private byService = new Map<string, Map<string, Override>>();
  private readonly subscription: Subscription | undefined;

  constructor(
    private readonly storage: OverrideStorage,
    private readonly onChange: (serviceKeys: ReadonlySet<string>) => void,
  ) {
    this.byService = indexByService(storage.saved);
    this.subscription = storage.shared?.watch((overrides) => {
      this.replace(overrides);
      storage.save(overrides).catch(() => undefined);
    });
  }

  all(): Override[] {
    return [...this.byService.values()].flatMap((overrides) => [...overrides.values()]);
  }

  inForce(service: string, wallTime: number): ServiceOverrides | undefined {
    const overrides = this.byService.get(service);
    if (!overrides) return undefined;
    let next = Infinity;
    for (const { expiresAt = 0, drainUntil = 0 } of overrides.values()) {
      for (const time of [expiresAt, drainUntil]) if (time > wallTime) next = Math.min(next, time);
    }
    return {
      find({ names, port }, action) {
        for (const host of names) {
          const override = overrides.get(overrideKey({ service, host, port, action }));
          if (override && !hasExpired(override, wallTime)) return override;
        }
        return undefined;
      },
      nextChangeInMs: next === Infinity ? undefined : next - wallTime,
    };
  }

  /** Puts a change in force, and calls `onAccepted` just before. The `saved` of the result settles once it is on disk too. */
  async update(
    put: readonly Override[],
    remove: readonly string[],
    wallTime: number,
    onAccepted: () => void,
  ): Promise<{ saved: Promise<void> }> {
    const putKeys = new Set(put.map(overrideKey));
    const expired = this.all().filter((override) => hasExpired(override, wallTime));
    const removeKeys = [...remove, ...expired.map(overrideKey)].filter((key) => !putKeys.has(key));
    try {
      await this.storage.shared?.update(put, removeKeys);
    } catch (error) {
      throw new Refusal(
        'unavailable',
        error instanceof UnknownOutcome
          ? `the outcome is unknown: ${error.message}; it may yet take effect, so see "ballast status" or repeat the command once etcd answers`
          : `nothing was changed: cannot share the override: ${errorMessage(error)}`,
      );
    }
    onAccepted();
    const dropped = new Set([...removeKeys, ...putKeys]);
    const overrides = [...this.all().filter((override) => !dropped.has(overrideKey(override))), ...put];
    this.replace(overrides);
    return { saved: this.storage.save(overrides) };
  }

  close(): void {
    this.subscription?.stop();
  }

  private replace(overrides: readonly Override[]): void {
    const before = this.byService;
    this.byService = indexByService(overrides);
    this.onChange(new Set([...before.keys(), ...this.byService.keys()]));
  }
}

function hasExpired({ expiresAt }: Override, wallTime: number): boolean {
  return expiresAt !== undefined && expiresAt <= wallTime;
}

function indexByService(overrides: readonly Override[]): Map<string, Map<string, Override>> {
  const index = new Map<string, Map<string, Override>>();
  for (const override of overrides) {
    const overrides = index.get(override.service) ?? new Map<string, Override>();
    index.set(override.service, overrides.set(overrideKey(override), override));
  }
  return index;
}
