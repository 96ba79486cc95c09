import type { Service } from '../model/config.js';
import type { Dataplane } from '../model/dataplane.js';
import type { ServiceStatus } from '../model/status.js';
import { serviceKey, type ServiceId } from '../model/table.js';
import type { Diagnostic } from '../util/diagnostic.js';
import { errorCode, errorMessage } from '../util/text.js';
import type { LoadedConfig } from './context.js';

/** A service that is new in a reload, and where it is defined. */
export interface Addition {
  readonly path: string;
  readonly service: Service;
}

/** What a reload adds and removes. */
export interface Replacement {
  readonly added: readonly Addition[];
  readonly removed: readonly ServiceId[];
}

/** Undefined unless the reload does both. Then a new service may be an old one under another address or port. */
export function replacementIn(
  before: readonly LoadedConfig[],
  after: readonly LoadedConfig[],
): Replacement | undefined {
  const byKey = (configs: readonly LoadedConfig[]): Map<string, Addition> =>
    new Map(
      configs.flatMap(({ path, config }) =>
        config.services.map((service) => [serviceKey(service.entry.id), { path, service }]),
      ),
    );
  const [old, current] = [byKey(before), byKey(after)];
  const added = [...current].filter(([key]) => !old.has(key)).map(([, addition]) => addition);
  const removed = [...old].filter(([key]) => !current.has(key)).map(([, { service }]) => service.entry.id);
  return added.length > 0 && removed.length > 0 ? { added, removed } : undefined;
}

function refusalOf({ path, service }: Addition, cause: string): Diagnostic {
  const message = `the data plane refuses ${service.name}, so the services that this file drops are kept: ${cause}`;
  return { severity: 'error', file: service.file ?? path, line: service.line, message };
}

/** Adds each new service to the table and deletes it again, before any old one is given up. Resolves to the refusals. */
export async function tryAdditions(
  { added, removed }: Replacement,
  dataplane: Dataplane,
): Promise<Diagnostic[]> {
  const refusals: Diagnostic[] = [];
  for (const addition of added) {
    const service = addition.service.entry;
    try {
      await dataplane.apply({ kind: 'add-service', service });
      await dataplane.apply({ kind: 'delete-service', service });
    } catch (error) {
      const code = errorCode(error);
      // On the proxy, the port may be busy only because of a service that is about to go.
      const mayBeOurs = code === 'EADDRINUSE' && removed.some((id) => sharePort(id, service.id));
      if (code !== 'EEXIST' && !mayBeOurs) refusals.push(refusalOf(addition, errorMessage(error)));
    }
  }
  return refusals;
}

/** The new services that the table lacks after the reload. `tryAdditions` cannot foresee a port that stays busy. */
export async function refusedAdditions(
  { added }: Replacement,
  statuses: readonly ServiceStatus[],
  dataplane: Dataplane,
): Promise<Diagnostic[]> {
  const refusals: Diagnostic[] = [];
  for (const { service, tableError } of statuses) {
    const addition = added.find((each) => each.service === service);
    if (!addition || tableError === undefined) continue;
    const servers = await dataplane.readServers(service.entry.id).catch(() => []);
    if (!servers) refusals.push(refusalOf(addition, tableError));
  }
  return refusals;
}

function sharePort(a: ServiceId, b: ServiceId): boolean {
  if (a.protocol === 'fwm' || b.protocol !== a.protocol) return false;
  return (
    a.port === b.port && [a.address, b.address].some((address) => address === '0.0.0.0' || address === '::')
  );
}
