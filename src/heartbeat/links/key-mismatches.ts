import { isNodeName, MOST_NODES, type HeartbeatTimes } from '../public/ha-files.js';
import type { FrameClaim } from '../wire/frame.js';

/** Anybody can send packets under any name. */
const MOST_NAMES = 4 * MOST_NODES;

export interface KeyMismatch {
  readonly node: string;
  /** The key that its packets name. */
  readonly keyIndex: number;
  /** An address and a link, or a serial device. */
  readonly origin: string;
}

/**
 * Finds the nodes whose packets all fail authentication. One authentic packet clears a node, so another cluster
 * with the same node names, or a forger, cannot get a working peer reported.
 */
export class KeyMismatches {
  private readonly failing = new Map<string, { mismatch: KeyMismatch; firstAt: number; lastAt: number }>();

  recordForged({ sender, keyIndex }: FrameClaim, origin: string, now: number): void {
    const node = sender.toLowerCase();
    const earlier = this.failing.get(node);
    if (!isNodeName(node) || (!earlier && this.failing.size === MOST_NAMES)) return;
    // The first is kept, or the report would change with every link that brings a packet.
    const mismatch = earlier?.mismatch.keyIndex === keyIndex ? earlier.mismatch : { node, keyIndex, origin };
    this.failing.set(node, { mismatch, firstAt: earlier?.firstAt ?? now, lastAt: now });
  }

  recordAuthentic(node: string): void {
    this.failing.delete(node);
  }

  /** Those that have failed for two keepalives, and have been heard within deadtime. */
  current({ keepaliveMs, deadtimeMs }: HeartbeatTimes, now: number): KeyMismatch[] {
    for (const [node, { lastAt }] of this.failing) if (now - lastAt > deadtimeMs) this.failing.delete(node);
    const lasting = [...this.failing.values()].filter(
      ({ firstAt, lastAt }) => lastAt - firstAt >= 2 * keepaliveMs,
    );
    return lasting.map(({ mismatch }) => mismatch);
  }
}
