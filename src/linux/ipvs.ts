import type { ConnectionTimeouts, LiveServer, LiveService } from '../model/dataplane.js';
import { serviceKey, type ServiceId, type TableChange } from '../model/table.js';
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
    return this.list('get-service', decodeService, ({ id }) => serviceKey(id));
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

  /**
   * In batches, to be read to the end before the next request. A missing service has none. IPVS never marks a
   * dump as interrupted, so a caller that is surprised by the result must read it again.
   */
  *servers(id: ServiceId): Generator<LiveServer[]> {
    const parts = [genericHeader(COMMAND['get-server'], VERSION), encodeServiceId(id)];
    for (const { messages } of this.socket.dump('IPVS', this.family, parts)) {
      yield messages
        .map(({ payload }) => decodeServer(new NetlinkAttributes(payload, GENERIC_HEADER_BYTES)))
        .filter((server) => server !== undefined);
    }
  }

  apply(change: TableChange): void {
    this.request(change.kind, encodeChange(change));
  }

  setTimeouts({ tcp, tcpFin, udp }: ConnectionTimeouts): void {
    this.request('set-config', [
      attribute.u32(TOP.tcpTimeout, tcp),
      attribute.u32(TOP.tcpFinTimeout, tcpFin),
      attribute.u32(TOP.udpTimeout, udp),
    ]);
  }

  syncDaemons(): SyncDaemon[] {
    const decode = (message: NetlinkAttributes): SyncDaemon | undefined => {
      const fields = message.nested(TOP.sync);
      if (!fields) return undefined;
      const role = fields.u32(SYNC.state) === SYNC_STATE.master ? 'master' : 'backup';
      return { role, link: fields.string(SYNC.link) ?? '', syncId: fields.u32(SYNC.id) ?? 0 };
    };
    return this.list('get-sync', decode, ({ role }) => role);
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

  private list<Entry>(
    command: keyof typeof COMMAND,
    decode: (message: NetlinkAttributes) => Entry | undefined,
    keyOf: (entry: Entry) => string,
  ): Entry[] {
    return this.socket.list('IPVS', this.family, [genericHeader(COMMAND[command], VERSION)], {
      decode: (payload) => decode(new NetlinkAttributes(payload, GENERIC_HEADER_BYTES)),
      keyOf,
    });
  }
}
