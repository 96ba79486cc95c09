import { parseAddress, type Endpoint } from './address.js';

/** One connection or flow of IPVS's connection table. */
export interface ConnectionEntry {
  /** In the kernel's words, such as `TCP` and `SYN_RECV`. */
  readonly protocol: string;
  readonly state: string;
  readonly service: Endpoint;
  readonly server: Endpoint;
}

/** The protocol; an address and a port for the client, the service and the server; and the state. */
const ENTRY = /^(TCP|UDP) \S+ (?!0000)\w{4} (\S{8,39}) ([\dA-F]{4}) (\S{8,39}) ([\dA-F]{4}) (\w+) /gm;

/** The TCP and UDP entries in the text of /proc/net/ip_vs_conn. Persistence templates are left out. */
export function* parseConnections(text: string): Generator<ConnectionEntry> {
  const addresses = new Map<string, string | undefined>();
  const endpoint = (written = '', port = ''): Endpoint | undefined => {
    if (!addresses.has(written)) addresses.set(written, decodeAddress(written));
    const address = addresses.get(written);
    return address === undefined ? undefined : { address, port: parseInt(port, 16) };
  };
  for (const [, protocol = '', vip, vipPort, real, realPort, state = ''] of text.matchAll(ENTRY)) {
    const [service, server] = [endpoint(vip, vipPort), endpoint(real, realPort)];
    if (service && server) yield { protocol, state, service, server };
  }
}

function decodeAddress(text: string): string | undefined {
  return /^[\dA-F]{8}$/.test(text) ? Buffer.from(text, 'hex').join('.') : parseAddress(text);
}
