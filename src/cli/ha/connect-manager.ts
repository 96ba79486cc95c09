import { decodeSnapshot } from '../../cluster/manager/snapshot-codec.js';
import type { ClusterSnapshot, ResourceManager } from '../../cluster/public/resource-manager.js';
import { RESOURCE_MANAGER, type Completion, type Snapshot } from '../../control/manager/contract.js';
import { RpcError, type RpcChannel } from '../../control/public/rpc.js';
import { unreadableReply } from '../../control/rpc/lean-channel.js';
import { LONGEST_TIMEOUT_MS } from '../../util/clock.js';
import { CodecError } from '../../util/codec.js';
import { openChannel, type ConnectionFlags } from '../client/connect.js';

/** Several levels of devices may each take a minute. */
const FENCING_TIMEOUT_MS = 900_000;
const ANSWER_WITHIN_MS = 30_000;

/** A channel whose refusals say so if the daemon is not a node of a cluster. */
export async function openManagerChannel(flags: ConnectionFlags): Promise<RpcChannel> {
  const channel = await openChannel(RESOURCE_MANAGER, flags);
  const explain = (error: unknown): never => {
    if (!(error instanceof RpcError) || error.code !== 'UNIMPLEMENTED') throw error;
    throw new Error('that daemon is not a node of a cluster; "ballast ha run" starts one');
  };
  return {
    call: <Reply>(...args: Parameters<RpcChannel['call']>) => channel.call<Reply>(...args).catch(explain),
    stream: (...args) => channel.stream(...args),
    close: () => channel.close(),
  };
}

export async function connectManager(flags: ConnectionFlags): Promise<ResourceManager> {
  return managerOn(await openManagerChannel(flags));
}

export function managerOn(channel: RpcChannel): ResourceManager {
  // After a split, two configurations can have one version. The basis tells them apart.
  const bases = new Map<number, string>();
  const complete = async (method: string, request: object, timeoutMs?: number): Promise<boolean> =>
    (await channel.call<Completion>(method, request, { timeoutMs })).done;
  const send = async (...args: Parameters<typeof complete>): Promise<void> => void (await complete(...args));
  return {
    async snapshot() {
      const { json, basis } = await channel.call<Snapshot>('GetSnapshot', {});
      const snapshot = readSnapshot(json);
      bases.set(snapshot.version, basis);
      return snapshot;
    },
    replaceConfig: (config, version, { restores } = {}) =>
      complete('ReplaceConfig', { json: JSON.stringify(config), basis: bases.get(version), restores }),
    keepConfig: (node) => send('KeepConfig', { node }),
    cleanup: (selection) => send('Cleanup', selection),
    refresh: (selection) => send('Refresh', selection),
    restart: (selection) => send('Restart', selection),
    fence: (node, method) => send('Fence', { node, method }, FENCING_TIMEOUT_MS),
    confirmFenced: (node) => send('ConfirmFenced', { node }),
    editNodes: (edit) => channel.call('EditNodes', edit, { timeoutMs: ANSWER_WITHIN_MS }),
    settled(wantedMs) {
      const timeoutMs = Math.min(Math.ceil(wantedMs), LONGEST_TIMEOUT_MS - ANSWER_WITHIN_MS);
      return complete('AwaitSettled', { timeoutMs }, timeoutMs + ANSWER_WITHIN_MS);
    },
    close: () => channel.close(),
  };
}

function readSnapshot(json: string): ClusterSnapshot {
  try {
    return decodeSnapshot(json);
  } catch (error) {
    throw error instanceof CodecError ? unreadableReply(error) : error;
  }
}
