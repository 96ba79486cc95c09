import { accessSync, constants, createReadStream, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { release } from 'node:os';
import { text } from 'node:stream/consumers';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { Ipvs } from '../linux/ipvs.js';
import { parseConnections } from '../model/connection-table.js';
import type {
  ConnectionTimeouts,
  Dataplane,
  ExpirySetting,
  LiveServer,
  LiveService,
  UdpFlows,
} from '../model/dataplane.js';
import type { ServiceId, TableChange } from '../model/table.js';
import { TaskQueue } from '../util/task-queue.js';
import { errorCode } from '../util/text.js';
import { sysctlCautions } from './ipvs-cautions.js';
import { attributeFlows, countMarkedFlows, type FlowEvidence, type MarkedService } from './udp-flows.js';

const SYSCTLS = '/proc/sys/net/ipv4/vs';
/**
 * The kernel walks its connection table from the start for each page that is read, so a large one would take minutes.
 * The table is in the order of a hash, which makes its start a fair sample.
 */
const CONNECTION_SAMPLE_BYTES = 1024 * 1024;
const FLOWS_EXPIRE_MS = 300;
const WITHOUT_THE_KERNEL = 'or use "--dataplane proxy", which needs neither IPVS nor root';

/** The kernel's table. */
export class IpvsDataplane implements Dataplane {
  readonly name = 'ipvs';
  private readonly kernel = connect();
  /** Long listings have their own socket, so that a write need not wait for one. */
  private readonly lister = connect();
  private readonly listings = new TaskQueue();
  private readonly scans = new TaskQueue();
  /** A scan that has not begun. All who ask until then share it. */
  private nextScan: Promise<UdpFlows> | undefined;

  refusal(): undefined {
    return undefined;
  }

  async readServices(): Promise<LiveService[]> {
    return this.kernel.services();
  }

  readServers(id: ServiceId): Promise<LiveServer[] | undefined> {
    return this.listings.run(async () => {
      const servers: LiveServer[] = [];
      for (const batch of this.lister.servers(id)) {
        if (servers.length > 0 && batch.length > 0) await nextTurn();
        servers.push(...batch);
      }
      return servers.length > 0 || this.kernel.hasService(id) ? servers : undefined;
    });
  }

  async apply(change: TableChange): Promise<void> {
    try {
      this.kernel.apply(change);
    } catch (error) {
      // For a service, "not found" is about its scheduler or engine. A missing service gives ESRCH.
      if ('server' in change || errorCode(error) !== 'ENOENT') throw error;
      const { scheduler, persistenceEngine: engine } = change.service;
      if (engine && !existsSync(`/sys/module/ip_vs_pe_${engine}`))
        throw new Error(
          `the kernel has no persistence engine "${engine}"; try "modprobe ip_vs_pe_${engine}"`,
        );
      throw new Error(`the kernel has no scheduler "${scheduler}"; try "modprobe ip_vs_${scheduler}"`);
    }
  }

  findUdpFlows(): Promise<UdpFlows> {
    return (this.nextScan ??= this.scans.run(() => {
      this.nextScan = undefined;
      return this.scanForUdpFlows();
    }));
  }

  async isEnabled(setting: ExpirySetting): Promise<boolean> {
    return readSysctl(setting) !== '0';
  }

  async enable(setting: ExpirySetting): Promise<boolean> {
    if (readSysctl(setting) !== '0') return false;
    writeFileSync(`${SYSCTLS}/${setting}`, '1\n');
    return true;
  }

  setTimeouts(timeouts: ConnectionTimeouts): void {
    this.kernel.setTimeouts(timeouts);
  }

  cautions(): string[] {
    return sysctlCautions(
      (name) => (existsSync(`${SYSCTLS}/${name}`) ? readSysctl(name) : undefined),
      release(),
    );
  }

  async close(): Promise<void> {
    await this.scans.idle();
    await this.listings.idle();
    this.lister.close();
    this.kernel.close();
  }

  private async scanForUdpFlows(): Promise<UdpFlows> {
    const services = this.kernel.services();
    const marks = services.filter(({ id }) => id.protocol === 'fwm');
    const readFlows = async (): Promise<Pick<FlowEvidence, 'counts' | 'isSample'>> => {
      const sample = await readConnectionSample();
      const isSample = sample.length >= CONNECTION_SAMPLE_BYTES;
      return { counts: countMarkedFlows(parseConnections(sample), services), isSample };
    };
    const readMarks = (): Promise<MarkedService[]> =>
      Promise.all(
        marks.map(async (service) => ({ service, servers: (await this.readServers(service.id)) ?? [] })),
      );
    const flows = await readFlows();
    if (flows.counts.size === 0) return new Map();
    const before = await readMarks();
    if (marks.length === 1) return attributeFlows({ ...flows, before, after: before });
    // Another mark may have just deleted the same server, and the kernel takes a moment to drop those flows.
    await sleep(FLOWS_EXPIRE_MS);
    return attributeFlows({ ...(await readFlows()), before, after: await readMarks() });
  }
}

/** The text of the connection table, or of its start if it is large. */
export function readConnectionSample(): Promise<string> {
  return text(createReadStream('/proc/net/ip_vs_conn', { end: CONNECTION_SAMPLE_BYTES }));
}

/** Whether a setting is 0 now, and a daemon would not be allowed or able to change that. */
export function sysctlStaysOff(setting: ExpirySetting, maySet: boolean): boolean {
  if (!existsSync(`${SYSCTLS}/${setting}`) || readSysctl(setting) !== '0') return false;
  try {
    accessSync(`${SYSCTLS}/${setting}`, constants.W_OK);
    return !maySet;
  } catch {
    return true;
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
