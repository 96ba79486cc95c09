import { constants, mkdirSync, openSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { NamedLocks } from '../linux/lock.js';
import type { Service } from '../model/config.js';
import { serviceKey } from '../model/table.js';
import type { Clock, Timer } from '../util/clock.js';
import type { Log } from '../util/log.js';
import { errorMessage } from '../util/text.js';

const LOCK_FOLDER = '/run/ballast';
const LOOK_EVERY_MS = 2000;
/** A daemon that stops may delete its services, so one that waits for them must be quick. */
const WAITING_LOOK_EVERY_MS = 100;
const FIX = 'stop one of the two daemons, or take the service out of its file';

/** The locks on this network namespace's IPVS table. Only root can open them. Undefined for another user. */
export function openTableLocks(log: Log): NamedLocks | undefined {
  try {
    mkdirSync(LOCK_FOLDER, { recursive: true, mode: 0o755 });
    const path = join(LOCK_FOLDER, `ipvs-${statSync('/proc/self/ns/net').ino}.lock`);
    return new NamedLocks(openSync(path, constants.O_RDWR | constants.O_CREAT, 0o600));
  } catch (error) {
    log.info(`cannot tell whether another Ballast runs the same services: ${errorMessage(error)}`);
    return undefined;
  }
}

/**
 * Keeps two daemons from undoing each other's writes. The first to claim a service has its exclusive lock and runs it.
 * Another takes the shared lock to say that it waits, and both report it.
 */
export class ServiceClaims {
  private held = new Map<string, Service>();
  private awaited = new Map<string, Service>();
  private readonly dropped = new Set<string>();
  /** The keys of the services that have a standing problem. */
  private reported = new Set<string>();
  private timer: Timer | undefined;

  /** Without `locks`, every claim succeeds. `onFree` is called while an awaited service has no holder. */
  constructor(
    private locks: NamedLocks | undefined,
    private readonly clock: Clock,
    private readonly log: Log,
    private readonly onFree: () => Promise<unknown>,
  ) {}

  /** Claims these services and no others, and returns those that this daemon may run. */
  claim(services: readonly Service[]): readonly Service[] {
    const { locks } = this;
    if (!locks) return services;
    const [held, awaited] = [new Map<string, Service>(), new Map<string, Service>()];
    for (const service of services) {
      const key = serviceKey(service.entry.id);
      const isOurs = this.held.has(key) || locks.take('exclusive', key);
      (isOurs ? held : awaited).set(key, service);
      if (!isOurs) locks.take('shared', key);
    }
    for (const key of this.awaited.keys()) if (!awaited.has(key)) locks.release('shared', key);
    for (const key of this.held.keys()) if (!held.has(key)) this.dropped.add(key);
    [this.held, this.awaited] = [held, awaited];
    this.report();
    this.lookLater();
    return [...held.values()];
  }

  /** Lets go of the services that the last claim left out. To be called once they are out of the table. */
  releaseDropped(): void {
    for (const key of this.dropped) if (!this.held.has(key)) this.locks?.release('exclusive', key);
    this.dropped.clear();
  }

  isHeldByOther(key: string): boolean {
    return this.locks?.otherHolder('exclusive', key) !== undefined;
  }

  /** A line for each service that this daemon leaves to another. */
  refusals(): string[] {
    return [...this.awaited].map(([key, service]) => this.describeAwaited(key, service));
  }

  close(): void {
    this.timer?.cancel();
    this.locks?.close();
    this.locks = undefined;
  }

  private lookLater(): void {
    this.timer?.cancel();
    if (!this.locks) return;
    this.timer = this.clock.after(
      this.awaited.size > 0 ? WAITING_LOOK_EVERY_MS : LOOK_EVERY_MS,
      () => void this.look(),
    );
  }

  private async look(): Promise<void> {
    try {
      if ([...this.awaited.keys()].some((key) => !this.isHeldByOther(key))) await this.onFree();
      else this.report();
    } finally {
      this.lookLater();
    }
  }

  private report(): void {
    const before = this.reported;
    this.reported = new Set(this.awaited.keys());
    for (const [key, service] of this.awaited) {
      if (before.has(key)) continue;
      const message = this.describeAwaited(key, service);
      this.log.raise(`claim:${key}`, { severity: 'error', message, fix: FIX, fails: 'readiness' });
    }
    for (const [key, { name }] of this.locks?.isAnyShared() ? this.held : []) {
      const pid = this.locks?.otherHolder('shared', key);
      if (pid === undefined) continue;
      this.reported.add(key);
      const message = `${name} is also in the file of another Ballast (process ${pid}), which takes it over when this one stops`;
      this.log.raise(`claim:${key}`, { severity: 'warning', message, fix: FIX });
    }
    for (const key of before) if (!this.reported.has(key)) this.log.clear(`claim:${key}`);
  }

  private describeAwaited(key: string, { name }: Service): string {
    const pid = this.locks?.otherHolder('exclusive', key) ?? 'unknown';
    return `${name} is run by another Ballast (process ${pid}), so this one leaves it alone`;
  }
}
