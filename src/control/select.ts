import { formatEndpoint, splitHostPort } from '../model/address.js';
import type { ServerStatus, ServiceReadiness, ServiceStatus } from '../model/status.js';
import { formatServiceAddress } from '../model/table.js';
import { serverHasProblem, serviceHasProblem } from './condition.js';
import type { StatusRequest } from './contract.js';

/** A service, and those of its servers that were asked for. */
export interface Selected {
  readonly service: ServiceStatus;
  readonly servers: readonly ServerStatus[];
}

type ServerTest = (server: ServerStatus) => boolean;

export function isCalled({ key, service }: ServiceReadiness, name: string): boolean {
  return name === key || name === service.name || name === formatServiceAddress(service.entry.id);
}

/** What a status request asks for, in the order of the config. */
export function select(services: readonly ServiceStatus[], request: Partial<StatusRequest>): Selected[] {
  const { service: name, server, search, problemsOnly } = request;
  let found: Selected[] = services
    .filter((service) => !name || isCalled(service, name))
    .map((service) => ({ service, servers: service.servers }));
  if (server) found = narrow(found, isServer(server));
  if (search) found = searchFor(search, found);
  return problemsOnly ? narrow(found, serverHasProblem, serviceHasProblem) : found;
}

/** Exact matches alone if there are any, so that 192.0.2.1 does not bring 192.0.2.10 along. */
function searchFor(text: string, among: readonly Selected[]): Selected[] {
  const servers = narrow(among, isServer(text));
  if (servers.length > 0) return servers;
  const services = among.filter(({ service }) => isCalled(service, text));
  if (services.length > 0) return services;
  const part = text.toLowerCase();
  const has = (whole: string): boolean => whole.toLowerCase().includes(part);
  return among.flatMap((each) =>
    has(each.service.key) || has(each.service.service.name)
      ? [each]
      : narrow([each], (server) => has(`${server.host}:${server.port}`) || has(formatEndpoint(server))),
  );
}

function isServer(text: string): ServerTest {
  const { host, port } = splitHostPort(text.toLowerCase()) ?? {};
  return (server) =>
    (server.address === host || server.host.toLowerCase() === host) && (port ?? server.port) === server.port;
}

function narrow(
  among: readonly Selected[],
  test: ServerTest,
  keepEmpty: (service: ServiceStatus) => boolean = () => false,
): Selected[] {
  return among
    .map(({ service, servers }) => ({ service, servers: servers.filter(test) }))
    .filter(({ service, servers }) => servers.length > 0 || keepEmpty(service));
}

/** Cuts services into pages of at most `size` servers. A service without servers takes the room of one. */
export function paginate<Entry extends { readonly servers: readonly unknown[] }>(
  entries: readonly Entry[],
  size: number,
): Entry[][] {
  const pages: Entry[][] = [];
  let page: Entry[] = [];
  let room = 0;
  for (const entry of entries) {
    let from = 0;
    do {
      if (room === 0) {
        pages.push((page = []));
        room = size;
      }
      const servers = entry.servers.slice(from, from + room);
      page.push({ ...entry, servers });
      from += servers.length;
      room -= Math.max(1, servers.length);
    } while (from < entry.servers.length);
  }
  return pages;
}
