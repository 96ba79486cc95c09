import { parseConnections } from '../../model/connection-table.js';
import type { Handshakes } from '../public/diagnosis.js';

/** Counts the TCP entries in the text of /proc/net/ip_vs_conn, by server. */
export function countHandshakes(text: string): Map<string, Handshakes[]> {
  const byPath = new Map<string, Handshakes>();
  const byServer = new Map<string, Handshakes[]>();
  for (const { protocol, state, service, server } of parseConnections(text)) {
    if (protocol !== 'TCP') continue;
    const path = [service.address, service.port, server.address, server.port].join();
    let counts = byPath.get(path);
    if (!counts) {
      const ports = { servicePort: service.port, serverPort: server.port };
      byPath.set(path, (counts = { serviceAddress: service.address, ...ports, all: 0, unfinished: 0 }));
      byServer
        .set(server.address, byServer.get(server.address) ?? [])
        .get(server.address)
        ?.push(counts);
    }
    counts.all++;
    if (state === 'SYN_RECV') counts.unfinished++;
  }
  return byServer;
}
