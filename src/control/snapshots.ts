import type { DirectorView, ServiceStatus } from '../model/status.js';
import type { Clock } from '../util/clock.js';

/**
 * With 20,000 servers, a snapshot is used again for 200 ms and a read-back for 1 s. With ten servers, they are
 * hardly ever reused.
 */
const SNAPSHOT_MS_PER_SERVER = 0.01;
const READ_BACK_MS_PER_SERVER = 0.05;
const LONGEST_WAIT_MS = 2000;

/** Shares the director's status among all who ask, so that no number of clients can keep it busy. */
export class Snapshots {
  private services: readonly ServiceStatus[] = [];
  private servers = 0;
  private takenAt = -Infinity;
  private readBackAt = -Infinity;
  private reading: Promise<void> | undefined;

  constructor(
    private readonly director: DirectorView,
    private readonly clock: Clock,
  ) {}

  /** With the connection counts of the last routine read-back. */
  recent(): readonly ServiceStatus[] {
    if (this.clock.now() - this.takenAt >= Math.floor(this.servers * SNAPSHOT_MS_PER_SERVER)) {
      this.services = this.director.status();
      this.servers = this.services.reduce((count, { servers }) => count + servers.length, 0);
      this.takenAt = this.clock.now();
    }
    return this.services;
  }

  /** With connection counts read just now, unless the table is too busy to be read soon. */
  async fresh(): Promise<readonly ServiceStatus[]> {
    if (this.clock.now() - this.readBackAt >= Math.floor(this.servers * READ_BACK_MS_PER_SERVER)) {
      await (this.reading ??= this.readBack());
    }
    return this.recent();
  }

  /** To be called after a command, whose caller must see its effect. */
  forget(): void {
    this.takenAt = -Infinity;
  }

  private readBack(): Promise<void> {
    return new Promise((resolve) => {
      const timer = this.clock.after(LONGEST_WAIT_MS, resolve);
      const done = (): void => {
        timer.cancel();
        this.reading = undefined;
        this.readBackAt = this.clock.now();
        this.forget();
        resolve();
      };
      this.director.refresh().then(done, done);
    });
  }
}
