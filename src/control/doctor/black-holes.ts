// A server that passes its checks, and swallows the connections that IPVS sends it.
import { formatEndpoint } from '../../model/address.js';
import type { ForwardingMethod } from '../../model/table.js';
import type { ExaminedServer, ExaminedService, KernelFacts } from '../public/diagnosis.js';
import type { KernelRule } from './kernel-rules.js';
import { error, orOk, skipped } from './rule.js';

/** Fewer connections than this show nothing. */
const ENOUGH = 10;

const FIXES: Readonly<Record<ForwardingMethod, string>> = {
  gate: 'put the service address on its lo, and have it listen there; checkpath=vip depools such a server',
  ipip: 'put the service address on its tunl0, with rp_filter off, and have it listen there; checkpath=vip depools such a server',
  masq: 'route its replies to clients through the director, and have it listen on that port',
};

export const blackHoles: KernelRule = ({ services, kernel }) => {
  const serving = services
    .map((each) => ({ ...each, servers: each.servers.filter(({ live }) => live && live.weight > 0) }))
    .filter(({ servers }) => servers.length > 0);
  if (serving.length === 0) return [];
  const faults = serving.flatMap((examined) => {
    const usual = usualLoad(examined.servers);
    return examined.servers.flatMap((server) => {
      const sign =
        unfinishedHandshakes(examined, server, kernel) ??
        missingReplies(examined, server, usual) ??
        depressedCount(examined, server, usual);
      if (sign === undefined) return [];
      const name = formatEndpoint({ address: server.host, port: server.port });
      return error(
        `${name} of ${examined.service.name} looks like a black hole: ${sign}`,
        FIXES[server.method],
      );
    });
  });
  const seen = ({ live }: ExaminedServer): boolean =>
    live !== undefined &&
    Math.max(live.traffic.connections, live.activeConnections + live.inactiveConnections) >= ENOUGH;
  if (faults.length === 0 && !serving.some(({ servers }) => servers.some(seen))) {
    return [skipped('there has been too little traffic to tell')];
  }
  return orOk(faults, "no server's counters show a black hole");
};

interface UsualLoad {
  /** Medians, for each unit of weight. */
  readonly active: number;
  readonly inactive: number;
  readonly anyReplies: boolean;
}

/** Of the servers that have established connections, so that many black holes do not hide each other. */
function usualLoad(servers: readonly ExaminedServer[]): UsualLoad {
  const entries = servers.flatMap(({ live }) => live ?? []);
  const busy = entries.filter(({ activeConnections }) => activeConnections >= ENOUGH);
  const median = (values: number[]): number => values.sort((a, b) => a - b)[values.length >> 1] ?? 0;
  return {
    active: median(busy.map((live) => live.activeConnections / live.weight)),
    inactive: median(busy.map((live) => live.inactiveConnections / live.weight)),
    anyReplies: entries.some(({ traffic }) => traffic.packetsOut > 0),
  };
}

/** This also shows where all connections are short, so that no server has active ones. */
function unfinishedHandshakes(
  { service }: ExaminedService,
  server: ExaminedServer,
  kernel: KernelFacts,
): string | undefined {
  const { id } = service.entry;
  if (id.protocol === 'udp' || id.protocol === 'sctp') return undefined;
  // An entry names no mark, so those of other services are told apart by this server's own count.
  if (id.protocol === 'fwm' && (server.live?.inactiveConnections ?? 0) < ENOUGH) return undefined;
  let [all, unfinished] = [0, 0];
  for (const found of kernel.handshakes.get(server.address) ?? []) {
    const ofService =
      id.protocol === 'fwm' ||
      (found.serviceAddress === id.address && [0, found.servicePort].includes(id.port));
    if (!ofService || (server.method === 'masq' && ![0, found.serverPort].includes(server.port))) continue;
    all += found.all;
    unfinished += found.unfinished;
  }
  if (unfinished < ENOUGH || unfinished * 2 <= all) return undefined;
  return `${unfinished} of ${all} recent connections never finished their handshake (a SYN flood does this to every server)`;
}

/** With masq, replies pass the director. UDP may have none by design, unless other servers send some. */
function missingReplies(
  { service }: ExaminedService,
  { method, live }: ExaminedServer,
  usual: UsualLoad,
): string | undefined {
  const { connections = 0, packetsOut = 0 } = live?.traffic ?? {};
  if (method !== 'masq' || connections < ENOUGH || packetsOut > 0) return undefined;
  if (service.entry.id.protocol !== 'tcp' && !usual.anyReplies) return undefined;
  return `it was sent ${connections} connections, and not one packet came back`;
}

/** Next to no active connections, and as many inactive ones as its peers or more. */
function depressedCount(
  { service }: ExaminedService,
  { live }: ExaminedServer,
  usual: UsualLoad,
): string | undefined {
  if (!live || service.entry.id.protocol === 'udp') return undefined;
  const { activeConnections: active, inactiveConnections: inactive, weight } = live;
  const expected = Math.round(usual.active * weight);
  if (
    expected < ENOUGH ||
    active * 10 > expected ||
    inactive < Math.max(ENOUGH, 0.8 * usual.inactive * weight)
  )
    return undefined;
  return `it has ${active} active and ${inactive} inactive connections, where about ${expected} would be active`;
}
