import { formatEndpoint } from './address.js';
import {
  sameServerEntry,
  sameServiceEntry,
  serviceKey,
  type ServerEntry,
  type ServiceEntry,
  type TableChange,
  type TableService,
} from './table.js';

/** One service's part of a table, with its servers by `formatEndpoint`. */
export interface ServiceTable {
  readonly service: ServiceEntry | undefined;
  readonly servers: ReadonlyMap<string, ServerEntry>;
}

export const NO_SERVICE: ServiceTable = { service: undefined, servers: new Map() };

/** The fewest changes that turn `actual` into `wanted`. Capacity is added before any is taken away. */
export function reconcile(actual: ServiceTable, wanted: ServiceTable): TableChange[] {
  const { service } = wanted;
  if (!service) return actual.service ? [{ kind: 'delete-service', service: actual.service }] : [];
  const gains: TableChange[] = [];
  const losses: TableChange[] = [];
  const last: TableChange[] = [];
  if (!actual.service) gains.push({ kind: 'add-service', service });
  else if (!sameServiceEntry(actual.service, service)) {
    // A fallback flag must outlast the servers at weight 0 that it passes over.
    const losesFlag = (actual.service.schedulerFlags & ~service.schedulerFlags) !== 0;
    (losesFlag ? last : gains).push({ kind: 'edit-service', service });
  }

  for (const [endpoint, server] of wanted.servers) {
    const present = actual.servers.get(endpoint);
    if (!present) gains.push({ kind: 'add-server', service, server });
    else if (!sameServerEntry(present, server)) {
      (server.weight < present.weight ? losses : gains).push({ kind: 'edit-server', service, server });
    }
  }
  for (const [endpoint, server] of actual.servers) {
    if (!wanted.servers.has(endpoint)) losses.push({ kind: 'delete-server', service, server });
  }
  return gains.concat(losses, last);
}

/** `reconcile` for whole tables. */
export function reconcileTables(
  actual: readonly TableService[],
  wanted: readonly TableService[],
): TableChange[] {
  const before = indexTable(actual);
  const after = indexTable(wanted);
  return [...new Set([...after.keys(), ...before.keys()])].flatMap((key) =>
    reconcile(before.get(key) ?? NO_SERVICE, after.get(key) ?? NO_SERVICE),
  );
}

export function byEndpoint<Entry extends ServerEntry>(servers: readonly Entry[]): Map<string, Entry> {
  const indexed = new Map<string, Entry>();
  for (const server of servers) indexed.set(formatEndpoint(server), server);
  return indexed;
}

function indexTable(table: readonly TableService[]): Map<string, ServiceTable> {
  return new Map(
    table.map(({ service, servers }) => [serviceKey(service.id), { service, servers: byEndpoint(servers) }]),
  );
}
