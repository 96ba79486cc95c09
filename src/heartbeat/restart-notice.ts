import { RESTART_MARGIN_MS } from './public/restart.js';

/**
 * Tells the peers that this node is about to be silent for a restart in place, or that it no longer is. Every heartbeat
 * names the deadtime to apply to its sender, so the notice is a longer deadtime, which every release honours.
 */
export class RestartNotice {
  private readonly acknowledged = new Set<string>();

  /** `sequence` is that of the first heartbeat with the notice. Without `resumeBy`, the restart is called off. */
  constructor(
    private readonly generation: number,
    private readonly sequence: number,
    readonly resumeBy: number | undefined,
  ) {}

  /** All heartbeats name the same moment, so it does not matter which of them a peer heard last. */
  deadtimeMs(usualMs: number, now: number): number {
    return Math.max(usualMs, Math.ceil((this.resumeBy ?? -Infinity) + RESTART_MARGIN_MS - now));
  }

  isKnownTo(node: string): boolean {
    return this.acknowledged.has(node);
  }

  /** Takes the newest packet that a peer has had from this node. True if that is its first with the notice. */
  acknowledge(node: string, generation: number, sequence: number): boolean {
    const hasNotice =
      generation === this.generation ? sequence >= this.sequence : generation > this.generation;
    if (!hasNotice || this.acknowledged.has(node)) return false;
    this.acknowledged.add(node);
    return true;
  }
}
