import type { InstanceStatus, VrrpAccess, VrrpStatus } from '../vrrp/public/status.js';
import type { Vrrp, VrrpInstance } from './contract.js';
import { RpcError } from './public/rpc.js';

/** Runs a command of `ballast vrrp`, and replies with the state that it leads to. */
export async function runVrrpCommand(
  vrrp: VrrpAccess | undefined,
  command: (access: VrrpAccess) => Promise<void>,
): Promise<Vrrp> {
  if (!vrrp) throw new RpcError('FAILED_PRECONDITION', 'there is no vrrp_instance');
  await command(vrrp);
  return vrrpMessage(vrrp.status);
}

export function vrrpMessage({ instances, malformedPackets }: VrrpStatus): Vrrp {
  return { instances: instances.map(instanceMessage), malformedPackets };
}

function instanceMessage(instance: InstanceStatus): VrrpInstance {
  const { master, counters } = instance;
  return {
    name: instance.name,
    state: instance.state,
    reason: instance.reason,
    since: instance.since,
    interface: instance.link ?? '',
    routerId: instance.routerId,
    version: instance.version,
    group: instance.group ?? '',
    priority: instance.priority,
    configuredPriority: instance.configuredPriority,
    advertIntervalMs: instance.intervalMs,
    addresses: [...instance.addresses],
    master: master?.address ?? '',
    masterPriority: master?.priority ?? 0,
    handedOverBy: instance.handedOverBy ?? '',
    tracked: instance.tracked.map(({ kind, name, weight, passes, reason }) => ({
      kind,
      name,
      weight,
      state: passes === undefined ? 'unknown' : passes ? 'passing' : 'failing',
      reason,
    })),
    warnings: [...instance.failures, ...instance.warnings],
    drops: instance.drops.map(({ sender, cause, reason, count }) => ({ sender, cause, reason, count })),
    advertsSent: counters.sent,
    advertsReceived: counters.received,
    advertsDropped: Object.values(counters.dropped).reduce((sum, count) => sum + count, 0),
  };
}
