import { addressToBytes } from '../../model/address.js';
import type { Server } from '../../model/config.js';
import { tablePort, type ServerEntry, type ServiceId } from '../../model/table.js';
import { portNumber } from './addresses.js';
import type { Block } from './blocks.js';
import type { CheckPlanner } from './checks.js';
import { InvalidValue } from './findings.js';
import { methodInUse, type ParseContext } from './context.js';
import type { RealLine } from './server-lines.js';

const LARGEST_RANGE = 65_536;
const MOST_SERVERS = 250_000;

/** The servers of a virtual, with ranges spelt out and each entry of the table named once. */
export function listServers(
  block: Block,
  id: ServiceId,
  planner: CheckPlanner,
  context: ParseContext,
): Server[] {
  const { findings, environment } = context;
  const servers = new Map<string, Server>();
  const add = (real: RealLine): void => {
    const { line, weight, upperThreshold, lowerThreshold } = real;
    const method = methodInUse(real.method, context);
    const port = real.port === undefined ? 0 : portNumber(real.port, environment);
    const inTable = tablePort(id, method, port);
    const checks = real.exchange && planner.checksFor(real);
    warnOfPorts(real, port, inTable, planner, context);
    for (const address of addressesOf(real, context)) {
      const key = `${address} ${inTable}`;
      if (servers.has(key)) {
        // ldirectord overwrites an entry only if it finds it under the port that the line gives.
        const counts = port === inTable ? 'this line' : 'the earlier line';
        findings.warning(line, `${address} is already a server of this virtual; ${counts} counts`);
        if (port !== inTable) continue;
      }
      const host = real.last ? address : real.host.text;
      const server = { host, address, port, method, weight, upperThreshold, lowerThreshold };
      servers.set(key, checks ? { ...server, checks } : server);
    }
  };
  for (const real of block.reals)
    if (!findings.hasTooManyErrors) findings.attempt(real.line, () => add(real));
  return [...servers.values()];
}

function warnOfPorts(
  real: RealLine,
  port: number,
  inTable: number,
  planner: CheckPlanner,
  { findings }: ParseContext,
): void {
  if (port !== 0) {
    if (port === inTable || inTable === 0) return;
    const effect = `clients reach port ${inTable}, and only the check goes to port ${port}`;
    return findings.warning(real.line, `${real.method} cannot change the port: ${effect}; masq can`);
  }
  const portless = planner
    .checksFor(real)
    .some(
      ({ probe, port, defaultPort }) =>
        !port && !defaultPort && probe.kind !== 'ping' && probe.kind !== 'command',
    );
  if (portless) findings.warning(real.line, 'the check has no port to go to, and will fail; set checkport=');
}

function addressesOf({ host, last, family }: RealLine, context: ParseContext): string[] {
  const first = context.names.addressOf(host, family);
  const asNumber = (address: string): number => addressToBytes(address).readUInt32BE();
  const count = last ? asNumber(context.names.addressOf(last, family)) - asNumber(first) + 1 : 1;
  if (count < 1) throw new InvalidValue('the range runs backwards; write the lower address first');
  if (count > LARGEST_RANGE) {
    throw new InvalidValue(
      `the range has ${count} addresses, and the limit is ${LARGEST_RANGE}; check both ends`,
    );
  }
  if (context.servers + count > MOST_SERVERS)
    throw new InvalidValue(`the file has more than ${MOST_SERVERS} servers`);
  context.servers += count;
  if (count === 1) return [first];
  const start = asNumber(first);
  return Array.from({ length: count }, (_, index) => {
    const number = start + index;
    return `${number >>> 24}.${(number >>> 16) & 255}.${(number >>> 8) & 255}.${number & 255}`;
  });
}

export function fallbackOf(
  { scope, family }: Block,
  id: ServiceId,
  context: ParseContext,
): ServerEntry | undefined {
  const key = family === 6 ? 'fallback6' : 'fallback';
  const fallback = scope.get(key);
  if (!fallback) return undefined;
  const { host, port } = fallback;
  const method = methodInUse(fallback.method, context);
  return context.findings.attempt(scope.lineOf(key), () => ({
    address: context.names.addressOf(host, family),
    port: tablePort(id, method, port === undefined ? 0 : portNumber(port, context.environment)),
    method,
    weight: 1,
    upperThreshold: 0,
    lowerThreshold: 0,
  }));
}
