import { hostname } from 'node:os';
import { parseHosts, SystemFile, type Hosts } from '../../linux/name-files.js';
import { parseSearchRules, type SearchRules } from '../../linux/resolv-conf.js';
import { familyOf } from '../../model/address.js';
import type { CheckRuntime } from '../runtime.js';

const FULL_NAME = /^(?:[a-z\d](?:[a-z\d-]*[a-z\d])?\.)+[a-z][a-z\d-]*$/i;

/** The director's full name for EHLO, or else its address (RFC 5321, 4.1.4). Servers may refuse a short name. */
export function helloName(host: string, hosts: Hosts, search: SearchRules, address: string): string {
  const short = host.toLowerCase();
  const aliases = (hosts.addressesOf.get(short) ?? []).flatMap((each) => hosts.namesOf.get(each) ?? []);
  const candidates = [
    host,
    ...aliases.filter((name) => name.toLowerCase().startsWith(`${short}.`)),
    ...search.domains.map((domain) => `${host}.${domain}`),
  ];
  const name = candidates.map((each) => each.replace(/\.$/, '')).find((each) => FULL_NAME.test(each));
  return name ?? (familyOf(address) === 4 ? `[${address}]` : `[IPv6:${address}]`);
}

/** Reads only local files, so that no check waits for DNS. */
export class HelloName {
  private readonly hosts: SystemFile<Hosts>;
  private readonly search: SystemFile<SearchRules>;

  constructor({ clock }: CheckRuntime) {
    this.hosts = new SystemFile('/etc/hosts', clock, parseHosts);
    this.search = new SystemFile('/etc/resolv.conf', clock, parseSearchRules);
  }

  get(localAddress: string): string {
    return helloName(hostname(), this.hosts.current, this.search.current, localAddress);
  }

  close(): void {
    // It holds nothing open.
  }
}
