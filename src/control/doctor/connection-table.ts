import { parseAddress } from '../../model/address.js';
import type { Handshakes } from '../../model/diagnosis.js';

/** The protocol; an address and a port for the client, the service and the server; and the state. */
const ENTRY = /^TCP \S+ (?!0000)\w{4} (\S{8,39}) ([\dA-F]{4}) (\S{8,39}) ([\dA-F]{4}) (\w+) /gm;

/** Counts the TCP entries in the text of /proc/net/ip_vs_conn, by server. Persistence templates are left out. */
export function countHandshakes(text: string): Map<string, Handshakes[]> {
  const byPath = new Map<string, Handshakes>();
  const byServer = new Map<string, Handshakes[]>();
  for (const [, service = '', servicePort = '', server = '', serverPort = '', state] of text.matchAll(
    ENTRY,
  )) {
    const path = [service, servicePort, server, serverPort].join();
    let counts = byPath.get(path);
    if (!counts) {
      const [serviceAddress, serverAddress] = [service, server].map(decodeAddress);
      if (serviceAddress === undefined || serverAddress === undefined) continue;
      const ports = { servicePort: parseInt(servicePort, 16), serverPort: parseInt(serverPort, 16) };
      byPath.set(path, (counts = { serviceAddress, ...ports, all: 0, unfinished: 0 }));
      byServer
        .set(serverAddress, byServer.get(serverAddress) ?? [])
        .get(serverAddress)
        ?.push(counts);
    }
    counts.all++;
    if (state === 'SYN_RECV') counts.unfinished++;
  }
  return byServer;
}

function decodeAddress(text: string): string | undefined {
  return /^[\dA-F]{8}$/.test(text) ? Buffer.from(text, 'hex').join('.') : parseAddress(text);
}
