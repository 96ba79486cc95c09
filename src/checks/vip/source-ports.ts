import type { Clock } from '../../util/clock.js';

/** IPVS remembers a closed TCP connection for two minutes. */
const REMEMBERED_MS = 130_000;
const MOST_DRAWS = 64;

/**
 * The source ports of the checks to one service address and port. They all look alike to IPVS, which would send
 * a connection that reuses a port to the server of the earlier one, whatever its mark.
 */
export class SourcePorts {
  private readonly inUse = new Set<number>();
  /** With the time from which each is free again, soonest first. */
  private readonly reusableAt = new Map<number, number>();

  constructor(
    private readonly clock: Clock,
    private readonly range: readonly [number, number],
  ) {}

  /** A free port for which `bind` succeeded, or undefined. */
  take(bind: (port: number) => boolean): number | undefined {
    const now = this.clock.now();
    for (const [port, freeAt] of this.reusableAt) {
      if (freeAt > now) break;
      this.reusableAt.delete(port);
    }
    const [first, last] = this.range;
    for (let draw = 0; draw < MOST_DRAWS; draw++) {
      const port = first + Math.floor(Math.random() * (last - first + 1));
      if (this.inUse.has(port) || this.reusableAt.has(port) || !bind(port)) continue;
      this.inUse.add(port);
      return port;
    }
    return undefined;
  }

  release(port: number): void {
    this.inUse.delete(port);
    this.reusableAt.set(port, this.clock.now() + REMEMBERED_MS);
  }
}
