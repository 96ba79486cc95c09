import { networkInterfaces } from 'node:os';
import type { CheckSpec } from '../model/check.js';
import type { Timer } from '../util/clock.js';
import type { Subscription } from '../util/log.js';
import type { OnResult } from './periodic-check.js';
import type { CheckRuntime } from './runtime.js';

const LOOK_EVERY_MS = 500;

type Condition = NonNullable<CheckSpec['onlyWith']>;
type Follower = (local: ReadonlySet<string>) => void;

/** Runs checks only while their service's address is on this machine. */
export class Suspensions {
  private readonly followers = new Set<Follower>();
  private timer: Timer | undefined;
  private local: ReadonlySet<string> = new Set();

  constructor(private readonly runtime: CheckRuntime) {}

  add({ addresses, presumed }: Condition, start: () => Subscription, onResult: OnResult): Subscription {
    let running: Subscription | undefined;
    let isFirst = true;
    const follower: Follower = (local) => {
      if (addresses.some((address) => local.has(address))) running ??= start();
      else {
        running?.stop();
        running = undefined;
        const reason = `not checked while ${addresses[0]} is not on this machine`;
        if (isFirst) onResult({ outcome: presumed, reason, durationMs: 0 });
      }
      isFirst = false;
    };
    this.followers.add(follower);
    this.lookAfter(0);
    return {
      stop: () => {
        this.followers.delete(follower);
        running?.stop();
      },
    };
  }

  close(): void {
    this.followers.clear();
    this.timer?.cancel();
  }

  private lookAfter(delayMs: number): void {
    this.timer?.cancel();
    this.timer = this.runtime.clock.after(delayMs, () => {
      try {
        this.local = new Set(
          Object.values(networkInterfaces()).flatMap((all = []) => all.map(({ address }) => address)),
        );
      } catch {
        // Without a free descriptor, the last list stands.
      }
      if (this.followers.size > 0) this.lookAfter(LOOK_EVERY_MS);
      for (const follower of this.followers) follower(this.local);
    });
  }
}
