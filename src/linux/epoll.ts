import { cFunction, checked } from './libc.js';
import { SOCK_CLOEXEC, sys } from './socket.js';

// From <sys/epoll.h>.
export const EPOLLIN = 0x1;
export const EPOLLOUT = 0x4;
const OPERATION = { add: 1, remove: 2, change: 3 };
/** `struct epoll_event` in 32-bit words. Only x86 packs it. */
const EVENT_WORDS = process.arch === 'x64' || process.arch === 'ia32' ? 3 : 4;
const DATA_WORD = EVENT_WORDS - 2;

const create = cFunction<(flags: number) => number>('int epoll_create1(int)');
const control = cFunction<(epoll: number, operation: number, fd: number, event: Int32Array) => number>(
  'int epoll_ctl(int, int, int, void *)',
);
const wait = cFunction<(epoll: number, events: Int32Array, most: number, timeoutMs: number) => number>(
  'int epoll_wait(int, void *, int, int)',
);

/** A level-triggered epoll set. Its own descriptor is readable while any member is ready. */
export class Epoll {
  readonly fd = checked('epoll_create', create(SOCK_CLOEXEC));
  private readonly event = new Int32Array(EVENT_WORDS);
  private readonly ready: Int32Array;

  constructor(private readonly batchSize: number) {
    this.ready = new Int32Array(batchSize * EVENT_WORDS);
  }

  /** `tag` comes back with each event. Returns -1 on failure, like the calls of `sys`. */
  control(operation: keyof typeof OPERATION, fd: number, events: number, tag: number): number {
    this.event[0] = events;
    this.event[DATA_WORD] = fd;
    this.event[DATA_WORD + 1] = tag;
    return control(this.fd, OPERATION[operation], fd, this.event);
  }

  /** Visits one batch of the members that are ready now, and returns how many there were. */
  poll(visit: (fd: number, tag: number) => void): number {
    const count = Math.max(0, wait(this.fd, this.ready, this.batchSize, 0));
    for (let word = DATA_WORD; word < count * EVENT_WORDS; word += EVENT_WORDS) {
      visit(this.ready[word] ?? -1, this.ready[word + 1] ?? 0);
    }
    return count;
  }

  close(): void {
    sys.close(this.fd);
  }
}
