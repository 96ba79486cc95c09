import { createHash } from 'node:crypto';
import type { ArgumentPart } from '../checks/public/probe.js';
import { bracketed, familyOf } from '../model/address.js';
import type { Check, CheckSpec } from '../model/check.js';
import type { Server, Service } from '../model/config.js';
import { forwardingKey, serviceKey } from '../model/table.js';

const NO_ARGUMENTS: readonly string[] = [];

/** The checks that one server of a service must pass. */
export function checksOf(service: Service, server: Server): Check[] {
  return service.frozen
    ? []
    : (server.checks ?? service.checks).map((spec) => bindCheck(spec, service, server));
}

function bindCheck(spec: CheckSpec, service: Service, server: Server): Check {
  const check: Check = {
    spec,
    address: spec.address ?? server.address,
    port: spec.port ?? (server.port || spec.defaultPort),
    arguments:
      spec.probe.kind === 'command'
        ? spec.probe.arguments.map((parts) => parts.map((part) => fill(part, server)).join(''))
        : NO_ARGUMENTS,
  };
  // A check's own packets cannot go to the service address from an address of the other IP version.
  if (!spec.viaServiceAddress || familyOf(server.address) !== service.entry.id.family) return check;
  const { method } = server;
  const tunnel = method === 'ipip' && service.tunnel?.type !== 'ipip' ? service.tunnel : undefined;
  return { ...check, path: { service: service.entry, method, ...(tunnel && { tunnel }) } };
}

function fill(part: ArgumentPart, server: Server): string {
  if (typeof part === 'string') return part;
  return part.field === 'bracketed-address' ? bracketed(server.address) : String(server[part.field]);
}

/** Gives equal checks the same short key, so that they are run once and keep their state over a reload. */
export class CheckKeys {
  private readonly bySpec = new WeakMap<CheckSpec, string>();

  keyOf({ spec, address, port, arguments: commandArguments, path }: Check): string {
    let specKey = this.bySpec.get(spec);
    if (specKey === undefined) {
      const text = JSON.stringify({ ...spec, port: undefined, defaultPort: undefined });
      specKey = createHash('sha256').update(text).digest().toString('base64', 0, 15);
      this.bySpec.set(spec, specKey);
    }
    const key = `${specKey} ${address} ${spec.probe.kind === 'ping' ? 0 : port}`;
    const withPath = path ? `${key} ${serviceKey(path.service.id)} ${forwardingKey(path)}` : key;
    return commandArguments.length > 0 ? `${withPath} ${JSON.stringify(commandArguments)}` : withPath;
  }
}
