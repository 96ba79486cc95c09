import { performance } from 'node:perf_hooks';
import { descriptorLimit } from '../linux/descriptors.js';
import { Epoll, EPOLLIN } from '../linux/epoll.js';
import { checked } from '../linux/libc.js';
import { watchReadable } from '../linux/readable.js';
import type { Subscription } from '../util/log.js';

const BATCH_SIZE = 512;
const READ_BYTES = 64 * 1024;
/**
 * A wake-up costs more than the reads that follow it. When two come within this time, a timer batches the next ones.
 */
const GATHER_MS = 1;
const MOST_RESERVED_DESCRIPTORS = 128;
const READ_LIMIT_EVERY_MS = 1000;

export interface Pollable {
  ready(): void;
}

/** Watches all the checks' sockets, which the event loop sees as one descriptor. */
export class Poller {
  /** All reads share this buffer, so its content is valid only until the next read. */
  readonly buffer = Buffer.allocUnsafeSlow(READ_BYTES);
  private readonly epoll = new Epoll(BATCH_SIZE);
  /**
   * Holds only the set above, and is what the event loop watches. It can be disabled and enabled in constant time,
   * whereas the kernel walks every socket whenever their set is added to the event loop's.
   */
  private readonly gate = new Epoll(1);
  private readonly members: (Pollable | undefined)[] = [];
  /** Tells a member's events from those of an earlier one that had its descriptor. */
  private readonly generations: number[] = [];
  private readonly watch: Subscription;
  private gathering: NodeJS.Timeout | undefined;
  private polledAt = -Infinity;
  private limit = Infinity;
  private limitReadAt = -Infinity;

  constructor() {
    checked('epoll_ctl', this.gate.control('add', this.epoll.fd, EPOLLIN, 0));
    this.watch = watchReadable(this.gate.fd, () => this.wake());
  }

  /** Descriptors from this number upwards are reserved for the log, reloads and the API. */
  get firstReserved(): number {
    const now = performance.now();
    // prlimit can change it while the daemon runs.
    if (now - this.limitReadAt >= READ_LIMIT_EVERY_MS)
      [this.limit, this.limitReadAt] = [descriptorLimit(), now];
    return this.limit - Math.min(MOST_RESERVED_DESCRIPTORS, this.limit / 8);
  }

  /** Starts to watch, or changes the events. Returns -1 on failure, with errno set. */
  set(fd: number, events: number, member: Pollable): number {
    while (this.members.length <= fd) {
      this.members.push(undefined);
      this.generations.push(0);
    }
    const operation = this.members[fd] ? 'change' : 'add';
    this.members[fd] = member;
    return this.epoll.control(operation, fd, events, this.generations[fd] ?? 0);
  }

  /** A descriptor that is about to be closed leaves the kernel's set by itself. */
  forget(fd: number, closing: boolean): void {
    if (fd >= this.members.length || !this.members[fd]) return;
    if (!closing) this.epoll.control('remove', fd, 0, 0);
    this.members[fd] = undefined;
    this.generations[fd] = ((this.generations[fd] ?? 0) + 1) & 0xffffff;
  }

  close(): void {
    clearTimeout(this.gathering);
    this.watch.stop();
    this.gate.close();
    this.epoll.close();
  }

  private wake(): void {
    const now = performance.now();
    if (now - this.polledAt < GATHER_MS) {
      this.gate.control('change', this.epoll.fd, 0, 0);
      this.gathering = setTimeout(this.gather, GATHER_MS);
    }
    this.polledAt = now;
    this.epoll.poll(this.visit);
  }

  private readonly gather = (): void => {
    this.gate.control('change', this.epoll.fd, EPOLLIN, 0);
    this.polledAt = -Infinity;
    this.epoll.poll(this.visit);
  };

  private readonly visit = (fd: number, generation: number): void => {
    if (this.generations[fd] === generation) this.members[fd]?.ready();
  };
}
