import { readFileSync, writeFileSync } from 'node:fs';
import type { NetworkEditor } from '../../linux/network-editor.js';
import { familyOf } from '../../model/address.js';
import type { Log } from '../../util/log.js';
import { errorCode, errorMessage } from '../../util/text.js';
import { allAddresses, type VrrpInstance } from '../public/config.js';
import type { LinkTable } from './link-table.js';

/** The parent must neither answer ARP for the virtual addresses, nor ask from them with its own MAC. */
const PARENT_OF_VIRTUAL_MAC = { arp_ignore: 1, arp_filter: 1, arp_announce: 2 };
/** Replies leave through the parent, which a strict rp_filter would hold against the requests. */
const VIRTUAL_MAC_IPV4 = {
  arp_ignore: 1,
  arp_filter: 0,
  accept_local: 1,
  promote_secondaries: 1,
  rp_filter: 2,
};
/** A backup must send nothing from the virtual MAC, or switches would move it there. */
const VIRTUAL_MAC_IPV6 = { disable_ipv6: 1, addr_gen_mode: 1, accept_ra: 0, accept_dad: 0 };

interface WantedSysctl {
  readonly value: number;
  /** The file does not ask for it, so a container with a read-only /proc/sys draws no warning. */
  readonly isOptional: boolean;
}

export function setLinkSysctl(
  family: 'ipv4' | 'ipv6',
  link: string,
  name: string,
  value: number | string,
): void {
  writeFileSync(`/proc/sys/net/${family}/conf/${link}/${name}`, `${value}\n`);
}

/** What stands for as long as an instance is configured: the link of its virtual MAC, and the sysctls that it needs. */
export class LinkSettings {
  /** The index of each virtual MAC's link that is ready, by its name. */
  private readonly virtualMacs = new Map<string, number | undefined>();
  /** What each changed sysctl was before, by `LINK/NAME`. */
  private readonly formerSysctls = new Map<string, string>();
  private readonly failures = new Map<string, string>();

  constructor(
    private readonly editor: NetworkEditor,
    private readonly log: Log,
  ) {}

  /** Makes what is missing. True if it made a link, so that `table` is out of date. */
  prepare(instances: readonly VrrpInstance[], table: LinkTable, maySetSysctls: boolean): boolean {
    this.failures.clear();
    for (const [path, wanted] of maySetSysctls ? wantedSysctls(instances) : []) this.setSysctl(path, wanted);
    return instances.filter((instance) => this.prepareVirtualMac(instance, table)).length > 0;
  }

  failureOf({ virtualMac }: VrrpInstance): string | undefined {
    return virtualMac && this.failures.get(virtualMac.link);
  }

  /** Takes back all that these instances do not need. */
  keepOnly(instances: readonly VrrpInstance[]): void {
    for (const name of this.virtualMacs.keys()) {
      if (instances.some(({ virtualMac }) => virtualMac?.link === name)) continue;
      this.virtualMacs.delete(name);
      this.attempt(() => this.editor.deleteLink(name));
    }
    const wanted = wantedSysctls(instances);
    for (const [path, former] of this.formerSysctls) {
      if (wanted.has(path)) continue;
      this.formerSysctls.delete(path);
      this.attempt(() => writeFileSync(`/proc/sys/net/ipv4/conf/${path}`, former));
    }
  }

  private prepareVirtualMac(
    { virtualMac, link: parent, family, routerId }: VrrpInstance,
    table: LinkTable,
  ): boolean {
    const lower = parent === undefined ? undefined : table.link(parent);
    if (!virtualMac || !lower) return false;
    const name = virtualMac.link;
    const mac = Buffer.of(0, 0, 0x5e, 0, family === 4 ? 1 : 2, routerId);
    const found = table.link(name);
    const isOnParent = found?.parentIndex === lower.index;
    const isReady = found && isOnParent && mac.equals(found.mac ?? Buffer.alloc(0));
    if (
      isReady &&
      (found.up || !lower.up) &&
      this.virtualMacs.has(name) &&
      (this.virtualMacs.get(name) ?? found.index) === found.index
    ) {
      this.virtualMacs.set(name, found.index);
      return false;
    }
    try {
      if (found && !isReady && !this.virtualMacs.has(name))
        throw new Error(`another interface is named ${name}`);
      // The kernel cannot move a macvlan to another parent.
      if (found && !isOnParent) this.editor.deleteLink(name);
      this.editor.addMacvlan(name, lower.name, mac);
      this.virtualMacs.set(name, isOnParent ? found.index : undefined);
      for (const [key, value] of Object.entries(VIRTUAL_MAC_IPV4)) setLinkSysctl('ipv4', name, key, value);
      // One that an earlier daemon has left may hold addresses that are in use.
      for (const [key, value] of isOnParent ? [] : Object.entries(VIRTUAL_MAC_IPV6))
        this.attempt(() => setLinkSysctl('ipv6', name, key, value));
      this.editor.bringUp(name);
      return true;
    } catch (error) {
      this.failures.set(name, `cannot use its virtual MAC: ${errorMessage(error)}`);
      return false;
    }
  }

  private setSysctl(path: string, { value, isOptional }: WantedSysctl): void {
    this.attempt(() => {
      const file = `/proc/sys/net/ipv4/conf/${path}`;
      const former = readFileSync(file, 'utf8');
      // An operator's own value does the same, or more.
      if (Number(former) !== 0) return;
      writeFileSync(file, `${value}\n`);
      this.formerSysctls.set(path, former);
      this.log.info(`set net.ipv4.conf.${path.replace('/', '.')} to ${value}`);
    }, isOptional);
  }

  private attempt(action: () => void, isOptional = false): void {
    try {
      action();
    } catch (error) {
      // The link may be missing, and the kernel may lack IPv6.
      if (!isOptional && errorCode(error) !== 'ENOENT') this.log.warn(errorMessage(error));
    }
  }
}

/** By `LINK/NAME`. */
function wantedSysctls(instances: readonly VrrpInstance[]): Map<string, WantedSysctl> {
  const wanted = new Map<string, WantedSysctl>();
  for (const instance of instances) {
    const { virtualMac, link, promotesSecondaries } = instance;
    for (const [name, value] of virtualMac ? Object.entries(PARENT_OF_VIRTUAL_MAC) : [])
      wanted.set(`${link}/${name}`, { value, isOptional: false });
    // With the first address of a subnet, the kernel would delete the others: another instance's, or the machine's own.
    for (const each of allAddresses(instance))
      if (promotesSecondaries || (familyOf(each.address) === 4 && each.prefixLength < 32))
        wanted.set(`${each.link}/promote_secondaries`, { value: 1, isOptional: !promotesSecondaries });
  }
  return wanted;
}
