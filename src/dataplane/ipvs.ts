import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { release } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Ipvs } from '../linux/ipvs.js';
import type { Dataplane, ExpirySetting, LiveServer, LiveService } from '../model/dataplane.js';
import type { ServiceId, TableChange } from '../model/table.js';
import { errorCode } from '../model/text.js';
import { sysctlCautions } from './ipvs-cautions.js';

const SYSCTLS = '/proc/sys/net/ipv4/vs';
const WITHOUT_THE_KERNEL = 'or use "--dataplane proxy", which needs neither IPVS nor root';

/** The kernel's table. */
export class IpvsDataplane implements Dataplane {
  readonly name = 'ipvs';
  private readonly kernel = connect();
  /** Long listings have their own socket, so that a write need not wait for one. */
  private readonly lister = connect();
  private listings: Promise<unknown> = Promise.resolve();

  refusal(): undefined {
    return undefined;
  }

  async readServices(): Promise<LiveService[]> {
    return this.kernel.services();
  }

  readServers(id: ServiceId): Promise<LiveServer[] | undefined> {
    const listing = this.listings.then(async () => {
      const servers: LiveServer[] = [];
      for (const batch of this.lister.servers(id)) {
        if (servers.length > 0 && batch.length > 0) await nextTurn();
        servers.push(...batch);
      }
      return servers.length > 0 || this.kernel.hasService(id) ? servers : undefined;
    });
    this.listings = listing.catch(() => undefined);
    return listing;
  }

  async apply(change: TableChange): Promise<void> {
    try {
      this.kernel.apply(change);
    } catch (error) {
      // For a service, "not found" is about its scheduler. A missing service gives ESRCH.
      if ('server' in change || errorCode(error) !== 'ENOENT') throw error;
      const { scheduler } = change.service;
      throw new Error(`the kernel has no scheduler "${scheduler}"; try "modprobe ip_vs_${scheduler}"`);
    }
  }

  async enable(setting: ExpirySetting): Promise<boolean> {
    if (readSysctl(setting) !== '0') return false;
    writeFileSync(`${SYSCTLS}/${setting}`, '1\n');
    return true;
  }

  cautions(): string[] {
    return sysctlCautions(
      (name) => (existsSync(`${SYSCTLS}/${name}`) ? readSysctl(name) : undefined),
      release(),
    );
  }

  async close(): Promise<void> {
    await this.listings;
    this.lister.close();
    this.kernel.close();
  }
}

function readSysctl(name: string): string {
  return readFileSync(`${SYSCTLS}/${name}`, 'utf8').trim();
}

function connect(): Ipvs {
  try {
    return new Ipvs();
  } catch (error) {
    if (errorCode(error) === 'ENOENT' || errorCode(error) === 'EPROTONOSUPPORT') {
      throw new Error(`this kernel has no IPVS: load it with "modprobe ip_vs", ${WITHOUT_THE_KERNEL}`);
    }
    if (errorCode(error) === 'EPERM') {
      throw new Error(`not allowed to use IPVS: run as root or with CAP_NET_ADMIN, ${WITHOUT_THE_KERNEL}`);
    }
    throw error;
  }
}
