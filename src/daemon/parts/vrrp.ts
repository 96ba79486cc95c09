import { linkIndexOf } from '../../linux/datagram.js';
import type { Diagnostic } from '../../util/diagnostic.js';
import { loadModule } from '../../util/load-module.js';
import { vrrpOf } from '../../vrrp/public/changes.js';
import { linksOf, type VrrpConfig } from '../../vrrp/public/config.js';
import type { DaemonContext, DaemonOptions, DaemonPart, LoadedConfig } from '../context.js';
import type * as Election from './vrrp-election.js';

/** VRRP, loaded only once a file has an instance. */
export async function openVrrp(context: DaemonContext): Promise<DaemonPart> {
  if (context.options.dataplane === 'dry-run') return {};
  let election: Election.VrrpElection | undefined;
  const configure = async (): Promise<void> => {
    const config = vrrpIn(context.configs);
    if (!config) {
      await election?.stop('stop');
      election = undefined;
      return;
    }
    const { VrrpElection } = await loadModule<typeof Election>('./vrrp-election.js', import.meta.url);
    await (election ??= new VrrpElection(context)).configure(config);
  };
  // A large table takes long to adopt, and addresses that the last daemon has left would run out meanwhile.
  await configure();
  return {
    reconfigure: configure,
    withdraw: (mode) => election?.stop(mode),
    close: () => election?.stop('restart'),
    vrrp: () => election?.thread,
  };
}

/**
 * Instances that this daemon cannot run. At a reload, given the files `inForce`, that includes one with a new interface
 * that does not exist: a misspelt name would take its addresses away.
 */
export function unusableInstances(
  configs: readonly LoadedConfig[],
  options: DaemonOptions,
  inForce?: readonly LoadedConfig[],
): Diagnostic[] {
  const { instances = [], allowsMissingLinks } = vrrpIn(configs) ?? {};
  const known = new Set([
    ...(vrrpIn(inForce ?? [])?.instances.flatMap(linksOf) ?? []),
    ...instances.flatMap(({ virtualMac }) => virtualMac?.link ?? []),
  ]);
  return instances.flatMap((instance): Diagnostic[] => {
    const { file, line } = instance;
    const isMissing = (link: string): boolean => !known.has(link) && linkIndexOf(link) === 0;
    const missing = inForce && !allowsMissingLinks ? linksOf(instance).find(isMissing) : undefined;
    const message = options.cluster
      ? 'a cluster node runs no vrrp_instance; make its addresses resources of the cluster, or use "ballast run"'
      : missing && `there is no interface ${missing}; dynamic_interfaces in global_defs allows that`;
    return message ? [{ severity: 'error', file, line, message }] : [];
  });
}

function vrrpIn(configs: readonly LoadedConfig[]): VrrpConfig | undefined {
  return vrrpOf(configs.map(({ config }) => config));
}
