import type { LiveServer, LiveService } from '../model/dataplane.js';
import type { ServiceId, TableChange } from '../model/table.js';
import { errorCode } from '../util/text.js';
import { COMMAND, decodeServer, decodeService, encodeChange, encodeServiceId, TOP } from './ipvs-messages.js';
import { attribute, NetlinkAttributes } from './netlink-attributes.js';
import {
  GENERIC_HEADER_BYTES,
  genericFamily,
  genericHeader,
  NETLINK_GENERIC,
  NetlinkSocket,
  type NetlinkMessage,
} from './netlink.js';

// From <linux/ip_vs.h>.
const VERSION = 1;
const SYNC = { state: 1, link: 2, id: 3 };
const SYNC_STATE = { master: 1, backup: 2 };

/** One of the kernel's two connection sync threads: the master sends, and the backup receives. */
export interface SyncDaemon {
  readonly role: 'master' | 'backup';
  readonly link: string;
  readonly syncId: number;
}

/** The kernel's IPVS in this network namespace. Every method throws a SystemError if the kernel refuses. */
export class Ipvs {
  private readonly socket = new NetlinkSocket(NETLINK_GENERIC);
  private readonly family: number;

  /** Throws ENOENT if the kernel has no IPVS, and EPERM without CAP_NET_ADMIN. */
  constructor() {
    try {
      this.family = genericFamily(this.socket, 'IPVS');
      this.request('get-info', []);
    } catch (error) {
      this.socket.close();
      throw error;
    }
  }

  services(): LiveService[] {
    return [...this.dump('get-service', [], decodeService)].flat();
  }

  hasService(id: ServiceId): boolean {
    try {
      this.request('get-service', [encodeServiceId(id)]);
      return true;
    } catch (error) {
      if (errorCode(error) === 'ESRCH') return false;
      throw error;
    }
  }

  /** In batches, to be read to the end before the next request. A missing service has none. */
  servers(id: ServiceId): Generator<LiveServer[]> {
    return this.dump('get-server', [encodeServiceId(id)], decodeServer);
  }

  apply(change: TableChange): void {
    this.request(change.kind, encodeChange(change));
  }

  syncDaemons(): SyncDaemon[] {
    const decode = (message: NetlinkAttributes): SyncDaemon | undefined => {
      const fields = message.nested(TOP.sync);
      if (!fields) return undefined;
      const role = fields.u32(SYNC.state) === SYNC_STATE.master ? 'master' : 'backup';
      return { role, link: fields.string(SYNC.link) ?? '', syncId: fields.u32(SYNC.id) ?? 0 };
    };
    return [...this.dump('get-sync', [], decode)].flat();
  }

  /** Throws EEXIST if one of that role is running. */
  startSync({ role, link, syncId }: SyncDaemon): void {
    const fields = [
      attribute.u32(SYNC.state, SYNC_STATE[role]),
      attribute.string(SYNC.link, link),
      attribute.u32(SYNC.id, syncId),
    ];
    this.request('start-sync', [attribute.nested(TOP.sync, fields)]);
  }

  /** Throws ESRCH if none of that role is running. */
  stopSync(role: SyncDaemon['role']): void {
    this.request('stop-sync', [attribute.nested(TOP.sync, [attribute.u32(SYNC.state, SYNC_STATE[role])])]);
  }

  close(): void {
    this.socket.close();
  }

  private request(command: keyof typeof COMMAND, parts: readonly Buffer[]): NetlinkMessage[] {
    return this.socket.request('IPVS', this.family, [genericHeader(COMMAND[command], VERSION), ...parts]);
  }

  private *dump<Entry>(
    command: keyof typeof COMMAND,
    parts: readonly Buffer[],
    decode: (message: NetlinkAttributes) => Entry | undefined,
  ): Generator<Entry[]> {
    const header = genericHeader(COMMAND[command], VERSION);
    for (const batch of this.socket.dump('IPVS', this.family, [header, ...parts])) {
      yield batch
        .map(({ payload }) => decode(new NetlinkAttributes(payload, GENERIC_HEADER_BYTES)))
        .filter((entry) => entry !== undefined);
    }
  }
}
