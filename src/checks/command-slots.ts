export const COMMANDS_PER_LANE = 64;

interface Lane {
  running: number;
  readonly waiting: Set<() => void>;
}

/** Bounds the commands that run at once. Those that hung last time queue apart, and so delay no other. */
export class CommandSlots {
  private readonly prompt: Lane = { running: 0, waiting: new Set() };
  private readonly slow: Lane = { running: 0, waiting: new Set() };
  private turn: NodeJS.Immediate | undefined;

  /** `release` gives the slot back, or withdraws the request. */
  request(hungLastTime: boolean): { granted: Promise<void>; release: () => void } {
    const lane = hungLastTime ? this.slow : this.prompt;
    let grant = (): void => undefined;
    const granted = new Promise<void>((resolve) => (grant = resolve));
    lane.waiting.add(grant);
    this.grantSoon();
    return {
      granted,
      release: () => {
        if (!lane.waiting.delete(grant)) lane.running--;
        this.grantSoon();
      },
    };
  }

  close(): void {
    clearImmediate(this.turn);
  }

  /** A fork holds the thread for milliseconds, so there is only one in each turn of the event loop. */
  private grantSoon(): void {
    this.turn ??= setImmediate(() => {
      this.turn = undefined;
      const lane = [this.prompt, this.slow].find(
        (each) => each.waiting.size > 0 && each.running < COMMANDS_PER_LANE,
      );
      const [grant] = lane?.waiting ?? [];
      if (!lane || !grant) return;
      lane.waiting.delete(grant);
      lane.running++;
      grant();
      this.grantSoon();
    });
  }
}
