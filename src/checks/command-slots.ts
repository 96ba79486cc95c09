export const COMMANDS_PER_QUEUE = 64;

interface Queue {
  running: number;
  readonly waiting: Set<() => void>;
}

/**
 * Bounds the commands that run at once. Those that hung last time have a separate queue, so that they delay no
 * others.
 */
export class CommandSlots {
  private readonly prompt: Queue = { running: 0, waiting: new Set() };
  private readonly slow: Queue = { running: 0, waiting: new Set() };
  private turn: NodeJS.Immediate | undefined;

  /** `release` gives the slot back, or withdraws the request. */
  request(hungLastTime: boolean): { granted: Promise<void>; release: () => void } {
    const queue = hungLastTime ? this.slow : this.prompt;
    let grant = (): void => undefined;
    const granted = new Promise<void>((resolve) => (grant = resolve));
    queue.waiting.add(grant);
    this.grantSoon();
    return {
      granted,
      release: () => {
        if (!queue.waiting.delete(grant)) queue.running--;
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
      const queue = [this.prompt, this.slow].find(
        (each) => each.waiting.size > 0 && each.running < COMMANDS_PER_QUEUE,
      );
      const [grant] = queue?.waiting ?? [];
      if (!queue || !grant) return;
      queue.waiting.delete(grant);
      queue.running++;
      grant();
      this.grantSoon();
    });
  }
}
