// Time, chance and the network of a simulated cluster. The same seed always gives the same run.

/** mulberry32. */
function seeded(seed) {
  let state = Math.imul(seed, 0x9e3779b1);
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

const before = (a, b) => a.at < b.at || (a.at === b.at && a.order < b.order);

export class World {
  now = 0;
  machines = [];
  /** The share of packets that are lost and that are doubled, and the longest that one takes. */
  network = { loss: 0, doubling: 0, slowestMs: 2 };
  /** `from>to` for each direction in which nothing passes. */
  blocked = new Set();
  /** Every line that any node logged, and every fault. */
  story = [];
  #heap = [];
  #scheduled = 0;

  constructor(seed) {
    this.random = seeded(seed);
  }

  between = (low, high) => low + this.random() * (high - low);
  chance = (share) => this.random() < share;
  pick = (choices) => choices[Math.floor(this.random() * choices.length)];

  tell(who, what) {
    this.story.push(`${this.now.toFixed(1).padStart(8)} ${who}: ${what}`);
  }

  after(delayMs, task) {
    const heap = this.#heap;
    const event = { at: this.now + Math.max(0, delayMs), order: this.#scheduled++, task };
    let index = heap.length;
    for (let parent; index > 0 && before(event, heap[(parent = (index - 1) >> 1)]); index = parent) {
      heap[index] = heap[parent];
    }
    heap[index] = event;
  }

  run(forMs) {
    const end = this.now + forMs;
    for (let atOnce = 0; this.#heap[0]?.at <= end; atOnce++) {
      const { at, task } = this.#pop();
      if (at > this.now) atOnce = 0;
      if (atOnce > 10_000) throw new Error('a node is spinning');
      this.now = at;
      task();
    }
    this.now = end;
  }

  /** Whether `condition` came to hold. */
  runUntil(condition, mostMs, stepMs = 10) {
    for (const end = this.now + mostMs; !condition(); this.run(stepMs)) if (this.now >= end) return false;
    return true;
  }

  transmit(from, packet) {
    const { loss, doubling, slowestMs } = this.network;
    for (const to of this.machines) {
      if (to === from || to.name !== (packet.to ?? to.name) || this.blocked.has(`${from.name}>${to.name}`))
        continue;
      for (let copies = this.chance(doubling) ? 2 : 1; copies > 0; copies--) {
        if (!this.chance(loss)) this.after(this.between(0.2, slowestMs), () => to.receive(packet));
      }
    }
  }

  /** Cuts the nodes of `side` off from the others. */
  partition(side) {
    for (const { name: inside } of side) {
      for (const { name: outside } of this.machines.filter((machine) => !side.includes(machine))) {
        this.blocked.add(`${inside}>${outside}`).add(`${outside}>${inside}`);
      }
    }
  }

  #pop() {
    const heap = this.#heap;
    const [first, last] = [heap[0], heap.pop()];
    let index = 0;
    for (let child; (child = 2 * index + 1) < heap.length; index = child) {
      if (child + 1 < heap.length && before(heap[child + 1], heap[child])) child++;
      if (!before(heap[child], last)) break;
      heap[index] = heap[child];
    }
    if (heap.length > 0) heap[index] = last;
    return first;
  }
}
