import { existsSync, readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { release } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { countHandshakes } from '../../control/doctor/connection-table.js';
import type { ExaminedService, KernelFacts, RouteTo } from '../../control/public/diagnosis.js';
import { IpvsDataplane, readConnectionSample, sysctlStaysOff } from '../../dataplane/ipvs.js';
import { RouteLookup } from '../../linux/route-lookup.js';
import { formatEndpoint, type Family } from '../../model/address.js';
import { errorMessage } from '../../util/text.js';
import { askForServiceAddresses } from './arp.js';

const LOOKUPS_PER_TURN = 200;

export async function examineKernel(
  services: readonly ExaminedService[],
  setSysctls: boolean,
): Promise<KernelFacts> {
  const ipvs = await usingIpvs(async (kernel) => ({
    problem: undefined,
    cautions: kernel.cautions(),
    inUse: (await kernel.readServices()).map(({ scheduler }) => scheduler),
  })).catch((error: unknown) => ({ problem: errorMessage(error), cautions: [], inUse: [] as string[] }));
  const modules = await listModules();
  const routes = await lookUpRoutes(services);
  const sample = readConnectionSample().catch(() => '');
  const forwarding = new Map<string, boolean>();
  return {
    ...ipvs,
    routes,
    staysOff: (setting) => sysctlStaysOff(setting, setSysctls),
    sloppy: { tcp: readSwitch('net/ipv4/vs/sloppy_tcp'), sctp: readSwitch('net/ipv4/vs/sloppy_sctp') },
    handshakes: countHandshakes(await sample),
    arp: await askForServiceAddresses(services, routes),
    hasScheduler: (name) =>
      ipvs.inUse.includes(name) ||
      existsSync(`/sys/module/ip_vs_${name}`) ||
      modules?.includes(`/ip_vs_${name}.ko`),
    forwards(family, link) {
      const key = `${family} ${link}`;
      if (!forwarding.has(key)) forwarding.set(key, forwards(family, link));
      return forwarding.get(key) === true;
    },
  };
}

/** Adds what the kernel's table has for each server. If it cannot be read, `examineKernel` says why. */
export function withLiveEntries(services: readonly ExaminedService[]): Promise<readonly ExaminedService[]> {
  const addEntries = async (kernel: IpvsDataplane, each: ExaminedService): Promise<ExaminedService> => {
    const entries = (await kernel.readServers(each.service.entry.id)) ?? [];
    const live = new Map(entries.map((entry) => [formatEndpoint(entry), entry]));
    return {
      ...each,
      servers: each.servers.map((server) => ({ ...server, live: live.get(formatEndpoint(server)) })),
    };
  };
  return usingIpvs((kernel) => Promise.all(services.map((each) => addEntries(kernel, each)))).catch(
    () => services,
  );
}

async function usingIpvs<Result>(use: (kernel: IpvsDataplane) => Promise<Result>): Promise<Result> {
  const kernel = new IpvsDataplane();
  return use(kernel).finally(() => kernel.close());
}

/** The paths of the kernel's modules, built in or not. A container may have no list. */
async function listModules(): Promise<string | undefined> {
  const read = (name: string): Promise<string> => readFile(`/lib/modules/${release()}/${name}`, 'utf8');
  return read('modules.dep').then(
    async (loadable) => loadable + (await read('modules.builtin').catch(() => '')),
    () => undefined,
  );
}

async function lookUpRoutes(services: readonly ExaminedService[]): Promise<Map<string, RouteTo>> {
  const addresses = services.flatMap(({ service: { entry }, servers }) => [
    ...(entry.id.protocol === 'fwm' ? [] : [entry.id.address]),
    ...servers.map(({ address }) => address),
  ]);
  const routes = new Map<string, RouteTo>();
  const lookup = new RouteLookup();
  try {
    for (const [index, address] of [...new Set(addresses)].entries()) {
      const route = lookup.routeTo(address);
      if (route) routes.set(address, route);
      if (index % LOOKUPS_PER_TURN === 0) await nextTurn();
    }
    return routes;
  } finally {
    lookup.close();
  }
}

/** IPv4 asks the link on which a packet came in, and IPv6 has one switch. */
function forwards(family: Family, link: string): boolean {
  return readSwitch(`net/ipv${family}/conf/${family === 4 ? link : 'all'}/forwarding`) ?? false;
}

/** Undefined if there is no such sysctl. */
function readSwitch(name: string): boolean | undefined {
  const path = `/proc/sys/${name}`;
  return existsSync(path) ? readFileSync(path, 'utf8').trim() !== '0' : undefined;
}
