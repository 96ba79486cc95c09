export interface FeedEntry<Item> {
  readonly item: Item;
  /** From 1, without gaps. */
  readonly sequence: number;
  /** How many items this reader lost just before this one, by being too slow. */
  readonly missed: number;
}

/** The latest items of an endless series. A reader is only a position in it, so a slow one costs no memory. */
export class Feed<Item> {
  private readonly ring: Item[] = [];
  private count = 0;
  private readonly sleepers = new Set<() => void>();

  constructor(private readonly capacity: number) {}

  add(item: Item): void {
    this.ring[this.count++ % this.capacity] = item;
    for (const wake of this.sleepers) wake();
  }

  /** The last items that pass `test`, oldest first. */
  recent(most: number, test: (item: Item) => boolean = () => true): FeedEntry<Item>[] {
    const found: FeedEntry<Item>[] = [];
    for (let index = this.count - 1; index >= this.oldest && found.length < most; index--) {
      const item = this.at(index);
      if (test(item)) found.push({ item, sequence: index + 1, missed: 0 });
    }
    return found.reverse();
  }

  /** Each item that is added from now on, until `signal` aborts. */
  follow(signal: AbortSignal): AsyncIterable<FeedEntry<Item>> {
    return this.readFrom(this.count, signal);
  }

  private async *readFrom(start: number, signal: AbortSignal): AsyncGenerator<FeedEntry<Item>> {
    for (let next = start; !signal.aborted;) {
      if (next === this.count) {
        await this.addition(signal);
        continue;
      }
      const missed = Math.max(0, this.oldest - next);
      next += missed + 1;
      yield { item: this.at(next - 1), sequence: next, missed };
    }
  }

  private addition(signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.sleepers.delete(wake);
        signal.removeEventListener('abort', wake);
        resolve();
      };
      this.sleepers.add(wake);
      signal.addEventListener('abort', wake);
    });
  }

  private get oldest(): number {
    return this.count - this.ring.length;
  }

  private at(index: number): Item {
    return this.ring[index % this.capacity] as Item;
  }
}
