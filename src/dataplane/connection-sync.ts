import { readFileSync, writeFileSync } from 'node:fs';
import { Ipvs } from '../linux/ipvs.js';
import type { Clock, Timer } from '../util/clock.js';
import type { Log } from '../util/log.js';
import { errorMessage } from '../util/text.js';

const SYSCTLS = '/proc/sys/net/ipv4/vs';
const REFRESH_SECONDS = 3;
/** By default a connection is sent with every 50th packet, so a node that has just booted may never hear of it. */
const TUNING = [
  { name: 'sync_threshold', unset: '3 50', wanted: '0 0' },
  { name: 'sync_refresh_period', unset: '0', wanted: String(REFRESH_SECONDS) },
];
/** For this long the kernel may hold a buffer that is not full. A thread that is stopped drops it. */
export const SEND_DELAY_MS = 3000;
const WARM_UP_MS = 2 * REFRESH_SECONDS * 1000 + SEND_DELAY_MS;
const INSPECT_EVERY_MS = 5000;

export interface SyncOptions {
  readonly link: string;
  readonly syncId: number;
  readonly setSysctls: boolean;
  readonly clock: Clock;
  readonly log: Log;
  onWarmChange(): void;
}

/** The same on every node, and seldom the same for two clusters on one network. 0 would accept any. */
export function syncIdOf({ nodes }: { readonly nodes: readonly string[] }): number {
  return 1 + Buffer.from(nodes.toSorted().join(' ')).reduce((hash, byte) => (hash * 31 + byte) % 255, 0);
}

/**
 * Keeps both of the kernel's sync threads running, so that every node knows the connections of every other.
 * `close` leaves them running, as the last connections have yet to be sent.
 */
export class ConnectionSync {
  private readonly kernel = new Ipvs();
  private inspection: Timer | undefined;
  private warming: Timer | undefined;
  private problem: string | undefined;
  private syncId: number;
  /** The IDs that this node has used for other lists of nodes. */
  private readonly formerIds = new Set<number>();

  constructor(private readonly options: SyncOptions) {
    this.syncId = options.syncId;
    if (options.setSysctls) this.tune();
    for (const { role, link, syncId } of this.kernel.syncDaemons()) {
      if (link === options.link && syncId === options.syncId) continue;
      options.log.warn(
        `connection sync: the ${role} already runs on ${link} with ID ${syncId}, and is left so`,
      );
    }
    this.inspect();
  }

  /** Whether this node has had the time to learn the connections that are in use. */
  get warm(): boolean {
    return this.warming === undefined;
  }

  /** Every node must change its ID with the list of nodes, as one that is new knows no other. */
  setSyncId(syncId: number): void {
    if (syncId === this.syncId) return;
    this.formerIds.add(this.syncId);
    this.formerIds.delete(syncId);
    this.syncId = syncId;
    this.inspection?.cancel();
    this.inspect();
  }

  /** Call when this node may have missed connections. */
  relearn(): void {
    const wasWarm = this.warm;
    this.warming?.cancel();
    this.warming = this.options.clock.after(WARM_UP_MS, () => {
      this.warming = undefined;
      this.options.onWarmChange();
    });
    if (wasWarm) this.options.onWarmChange();
  }

  close(): void {
    this.inspection?.cancel();
    this.warming?.cancel();
    this.kernel.close();
  }

  /** Closes, and stops the kernel's threads too, unless they are somebody else's. */
  end(): void {
    try {
      for (const { role, link, syncId } of this.kernel.syncDaemons())
        if (link === this.options.link && syncId === this.syncId) this.kernel.stopSync(role);
    } finally {
      this.close();
    }
  }

  private inspect(): void {
    const { syncId } = this;
    const { link, clock, log } = this.options;
    this.inspection = clock.after(INSPECT_EVERY_MS, () => this.inspect());
    try {
      for (const thread of this.kernel.syncDaemons())
        if (thread.link === link && this.formerIds.has(thread.syncId)) this.kernel.stopSync(thread.role);
      const running = this.kernel.syncDaemons().map(({ role }) => role);
      const missing = (['backup', 'master'] as const).filter((role) => !running.includes(role));
      for (const role of missing) this.kernel.startSync({ role, link, syncId });
      if (missing.length > 0) log.info(`connection sync runs both ways on ${link}, with ID ${syncId}`);
      if (missing.includes('backup')) this.relearn();
      this.problem = undefined;
    } catch (error) {
      const problem = `no connection sync on ${link}, so a failover will break connections: ${errorMessage(error)}`;
      if (problem !== this.problem) log.warn(problem);
      this.problem = problem;
    }
  }

  /** An operator's own values are kept. */
  private tune(): void {
    const { log } = this.options;
    const read = (name: string): string =>
      readFileSync(`${SYSCTLS}/${name}`, 'utf8').trim().replace(/\s+/, ' ');
    try {
      if (!TUNING.every(({ name, unset }) => read(name) === unset)) return;
      for (const { name, wanted } of TUNING) {
        writeFileSync(`${SYSCTLS}/${name}`, `${wanted}\n`);
        log.info(
          `set net.ipv4.vs.${name} to ${wanted}, so that a node that returns learns of open connections`,
        );
      }
    } catch (error) {
      log.warn(`cannot tune connection sync: ${errorMessage(error)}`);
    }
  }
}
