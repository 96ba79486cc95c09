import type { Finding } from '../../control/contract.js';
import { diagnose } from '../../control/doctor/diagnose.js';
import type { DaemonFacts, ExaminedService } from '../../control/public/diagnosis.js';
import { CheckKeys, checksOf } from '../../director/bind-check.js';
import { listServers } from '../../director/listing.js';
import { descriptorLimit } from '../../linux/descriptors.js';
import type { Server, Service } from '../../model/config.js';
import type { PoolMember } from '../../model/pool.js';
import { tablePortOf } from '../../model/table.js';
import { allAddresses, type VrrpConfig } from '../../vrrp/public/config.js';
import type { DaemonContext } from '../context.js';
import { examineKernel, withLiveEntries } from './kernel.js';

/** Looks for mistakes around a running daemon. */
export async function examineDaemon(
  { options, configs, settings }: DaemonContext,
  daemon: DaemonFacts,
): Promise<Finding[]> {
  const standbyFiles = configs.filter(({ path }) => options.cluster?.isActive(path) === false);
  const onStandby = new Set(standbyFiles.flatMap(({ config }) => config.services));
  const backups = daemon.vrrp?.instances.filter(({ state }) => state !== 'master') ?? [];
  const elsewhere = backups.flatMap(({ addresses }) => addresses.map((prefix) => prefix.replace(/\/.*/, '')));
  const services = daemon.services.map(({ service, servers }) => ({
    service,
    servers: servers.filter(({ address }) => address !== ''),
    standby: onStandby.has(service) || isAmong(service, elsewhere),
    routed: daemon.bgp !== undefined && service.route.announce,
  }));
  // The servers of a status share the objects of equal checks.
  const checks = new Set(
    daemon.services.flatMap(({ servers }) => servers.flatMap((server) => server.checks)),
  );
  return examine(
    services,
    options.dataplane,
    checks.size,
    settings.setSysctls,
    daemon.vrrp !== undefined,
    daemon,
  );
}

function isAmong({ entry: { id } }: Service, addresses: readonly string[]): boolean {
  return id.protocol !== 'fwm' && addresses.includes(id.address);
}

interface ConfigFacts {
  readonly setSysctls?: boolean;
  readonly usesBgp?: boolean;
  readonly vrrp?: VrrpConfig | undefined;
}

/** Looks for mistakes in how this machine suits a config, without a daemon. */
export async function examineConfig(
  services: readonly Service[],
  pools: ReadonlyMap<Service, readonly PoolMember[]>,
  dataplane: string,
  { setSysctls = true, usesBgp = false, vrrp }: ConfigFacts = {},
): Promise<Finding[]> {
  const floating = vrrp?.instances.flatMap(allAddresses).map(({ address }) => address) ?? [];
  const [keys, checks] = [new CheckKeys(), new Set<string>()];
  const examined = services.map((service): ExaminedService => {
    const listed = listServers(service, pools.get(service) ?? []);
    const servers = listed.map(({ server }) => server).filter(({ address }) => address !== '');
    for (const server of servers)
      for (const check of checksOf(service, server)) checks.add(keys.keyOf(check));
    const entered = (server: Server): ExaminedService['servers'][number] => ({
      host: server.host,
      address: server.address,
      method: server.method,
      live: undefined,
      port: tablePortOf(service.entry.id, server),
    });
    return {
      service,
      servers: servers.map(entered),
      standby: isAmong(service, floating),
      routed: usesBgp && service.route.announce,
    };
  });
  return examine(
    dataplane === 'ipvs' && examined.length > 0 ? await withLiveEntries(examined) : examined,
    dataplane,
    checks.size,
    setSysctls,
    vrrp !== undefined,
  );
}

async function examine(
  services: readonly ExaminedService[],
  dataplane: string,
  checks: number,
  setSysctls: boolean,
  usesVrrp: boolean,
  daemon?: DaemonFacts,
): Promise<Finding[]> {
  const needsNoKernel = usesVrrp && services.length === 0;
  const kernel =
    dataplane === 'ipvs' && !needsNoKernel ? await examineKernel(services, setSysctls) : undefined;
  return diagnose({ services, kernel, needsNoKernel, daemon, checks, descriptorLimit: descriptorLimit() });
}
