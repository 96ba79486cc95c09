// The texts that ldirectord's users have in their log filters and mail rules.
import { formatEndpoint, type Endpoint } from '../../model/address.js';
import type { Service } from '../../model/config.js';
import type { CheckEvent, TableEvent } from '../../model/events.js';
import { formatServiceAddress } from '../../model/table.js';
import type { Diagnostic } from '../../util/diagnostic.js';
import { printable } from '../../util/text.js';

export const LDIRECTORD_VERSION = 'Linux Director v1.186-ha';

/** Local time as C's ctime gives it: `Sun Dec  6 06:28:20 2026`. */
export function ctime(wallTime: number): string {
  const [weekday, month, day = '', year, time] = new Date(wallTime).toString().split(' ');
  return `${weekday} ${month} ${day.replace(/^0/, ' ')} ${time} ${year}`;
}

export function diagnosticLine({ severity, file, line, message }: Diagnostic): string {
  const word = { error: 'Error', warning: 'Warning', note: 'Note' }[severity];
  return printable(`${word} [${process.pid}] reading file ${file} at line ${line}: ${message}`);
}

/** Such as `198.51.100.1:80 (192.0.2.1:80)`. */
export function serverInService(server: Endpoint, { entry }: Service): string {
  return `${formatEndpoint(server)} (${formatServiceAddress(entry.id)})`;
}

/** What is said about a run of failures that is still shorter than `failurecount`. */
export function softFailureLine(event: CheckEvent): string | undefined {
  const { service, server, state, check, result, failures, failuresBefore } = event;
  if (state.health !== 'up' || (result.outcome === 'pass' && failuresBefore === 0)) return undefined;
  const { id } = service.entry;
  const who = `${formatEndpoint(server)} (${id.protocol}:${formatServiceAddress(id)})`;
  if (result.outcome === 'pass') return `Resetting soft failure count: ${who}`;
  if (result.outcome !== 'fail' || failures >= check.spec.fall) return undefined;
  return `Soft failure real server: ${who} failure ${failures}/${check.spec.fall}`;
}

export interface TableLine {
  readonly text: string;
  /** Set if the line is about one server, which makes it the subject of a mail too. */
  readonly server?: Endpoint;
  /** A failed server that was missing from the table came back at weight 0. */
  readonly readded?: boolean;
}

/** Puts writes to the table into words. */
export class TableWording {
  private readonly weightless = new WeakMap<Service, ReadonlySet<string>>();

  linesFor({ service, change, previous, purged, role, phase }: TableEvent): TableLine[] {
    const virtual = formatServiceAddress(service.entry.id);
    const occasion = phase === 'stopping' ? 'stop' : 'start';
    const about = (server: Endpoint, what: string, tail = ''): TableLine => ({
      text: `${what}: ${serverInService(server, service)}${tail}`,
      server,
    });
    const purge = (server: Endpoint): TableLine => about(server, `Purged real server (${occasion})`);
    if (!('server' in change)) {
      if (change.kind !== 'delete-service') {
        return [
          { text: `${change.kind === 'add-service' ? 'Added' : 'Changed'} virtual server: ${virtual}` },
        ];
      }
      const fallback = service.fallback && formatEndpoint(service.fallback);
      const serving = purged.filter((server) => server.weight > 0 && formatEndpoint(server) !== fallback);
      return [...serving.map(purge), { text: `Purged virtual server (${occasion}): ${virtual}` }];
    }

    const { server } = change;
    if (change.kind === 'delete-server') {
      return [role === 'unlisted' ? purge(server) : about(server, `Deleted ${role} server`)];
    }
    const weight = ` (Weight set to ${server.weight})`;
    if (server.weight === 0 && !this.isWeightless(service, server)) {
      return [
        { ...about(server, 'Quiescent real server', weight), readded: !previous && phase === 'running' },
      ];
    }
    // The steps of a slow start are not logged.
    if (phase === 'running' && previous?.weight && server.weight > 0) return [];
    return [about(server, `${previous ? 'Restored' : 'Added'} ${role} server`, weight)];
  }

  /** Whether the file itself gives the server weight 0. */
  private isWeightless(service: Service, { address }: Endpoint): boolean {
    let addresses = this.weightless.get(service);
    if (!addresses) {
      addresses = new Set(service.servers.filter(({ weight }) => weight === 0).map((each) => each.address));
      this.weightless.set(service, addresses);
    }
    return addresses.has(address);
  }
}
