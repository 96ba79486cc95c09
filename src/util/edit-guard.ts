import { createHash } from 'node:crypto';
import { plural } from './text.js';

/** How long a file must stay as it is before an edit that takes much away is believed. */
export const STILL_MS = 3000;
/** A file that is rewritten every second would otherwise never be believed. One that is growing has no such limit. */
const LONGEST_HOLD_MS = 10_000;
/** An edit that has waited this long is shown as a problem. */
export const LONG_HOLD_MS = 15_000;
const LARGE_SHARE = 1 / 3;
const MOST_REMEMBERED = 16;

/** What a new version of a file takes away, which is also what a writer that has not finished would cause. */
export interface Loss {
  /** Completes "the edit ...". */
  readonly effect: string;
  /** A small loss is a depool, and must be quick. */
  readonly isLarge: boolean;
  /** The new version ends where the former went on, and all that followed is gone. */
  readonly endsEarly?: boolean;
}

/** Decides how long the new versions of one file wait. It must be shown every version that is read. */
export class EditGuard {
  private latest: { text: string; since: number; followsHold: boolean; isHeld: boolean } | undefined;
  private holdLimit = 0;
  private readonly usedWithoutLineBreak = new Set<string>();

  /**
   * Zero if the version may be used now. `ageMs` is how long the file is known to have been as it is. `wasHeld` says
   * that the read just before this one was held, for a source whose reads may take longer than the wait.
   */
  waitMs(text: string, loss: Loss | undefined, ageMs: number, now: number, wasHeld = false): number {
    const former = this.latest;
    if (text !== former?.text) {
      // A file that is written line by line passes through a state that looks like a depool of its last server.
      const followsHold = former !== undefined && former.isHeld && (wasHeld || now < former.since + STILL_MS);
      if (!followsHold || text.startsWith(former.text)) this.holdLimit = now + LONGEST_HOLD_MS;
      this.latest = { text, since: now - ageMs, followsHold, isHeld: false };
    }
    const { latest } = this;
    if (!latest || !loss || !(loss.isLarge || latest.followsHold)) return 0;
    const waitMs = Math.max(0, Math.min(latest.since + STILL_MS, this.holdLimit) - now);
    latest.isHeld = waitMs > 0;
    return waitMs;
  }

  /** Notes that a version has been put into use. */
  used(text: string): void {
    this.latest = undefined;
    if (!endsMidLine(text)) return;
    const remembered = this.usedWithoutLineBreak.add(digest(text));
    const [oldest = ''] = remembered;
    if (remembered.size > MOST_REMEMBERED) remembered.delete(oldest);
  }

  /** Whether a text lacks its last line break, and is not simply an earlier version that has been restored. */
  mayBeCutOff(text: string): boolean {
    return endsMidLine(text) && !this.usedWithoutLineBreak.has(digest(text));
  }
}

export function endsMidLine(text: string): boolean {
  return text !== '' && !text.endsWith('\n');
}

/** The servers that leave a list. One may always go, unless it is the only one. */
export function lossOfServers(before: readonly string[], after: readonly string[]): Loss | undefined {
  const staying = new Set(after);
  const gone = before.filter((name) => !staying.has(name));
  if (gone.length === 0) return undefined;
  const losesEnd = gone.at(-1) === before.at(-1);
  return {
    effect: `removes ${gone.length} of ${plural(before.length, 'server')}`,
    isLarge:
      after.length === 0 || (gone.length > 1 && (losesEnd || gone.length > before.length * LARGE_SHARE)),
  };
}

export function describeHold({ effect }: Loss): string {
  return `the edit ${effect}; waiting until the file has been still for ${STILL_MS / 1000} s`;
}

function digest(text: string): string {
  return createHash('sha256').update(text).digest('base64');
}
