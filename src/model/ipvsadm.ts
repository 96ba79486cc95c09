import { bytesToAddress, formatEndpoint, hostPrefixLength } from './address.js';
import type { ServiceTable } from './reconcile.js';
import {
  formatServiceAddress,
  PLAIN_TUNNEL,
  SCHEDULER_FLAG,
  type ServerEntry,
  type ServiceEntry,
  type ServiceId,
  type TableChange,
  type Tunnel,
} from './table.js';

const PROTOCOL_OPTION = { tcp: '-t', udp: '-u', sctp: '--sctp-service', fwm: '-f' } as const;
const METHOD_OPTION = { gate: '-g', masq: '-m', ipip: '-i' } as const;

/** A change as a line for `ipvsadm -R`. Additions come out as `ipvsadm -Sn` prints them. */
export function formatChange(change: TableChange): string {
  const service = serviceOption(change.service.id);
  switch (change.kind) {
    case 'add-service':
      return `-A ${service} ${serviceSettings(change.service)}`;
    case 'edit-service':
      return `-E ${service} ${serviceSettings(change.service)}`;
    case 'delete-service':
      return `-D ${service}`;
    case 'add-server':
      return `-a ${service} ${serverSettings(change.server)}`;
    case 'edit-server':
      return `-e ${service} ${serverSettings(change.server)}`;
    case 'delete-server':
      return `-d ${service} -r ${formatEndpoint(change.server)}`;
  }
}

/** What an edit changes besides a weight, in ipvsadm's options. Undefined if that is nothing. */
export function describeEdit(change: TableChange, table: ServiceTable): string | undefined {
  const edit = (what: string, before: string, after: string): string | undefined =>
    before === after ? undefined : `changed ${what} from "${before}" to "${after}"`;
  if (change.kind === 'edit-service' && table.service)
    return edit('the service', serviceSettings(table.service), serviceSettings(change.service));
  if (change.kind !== 'edit-server') return undefined;
  const { server } = change;
  const before = table.servers.get(formatEndpoint(server));
  return (
    before && edit('a server', serverSettings({ ...before, weight: server.weight }), serverSettings(server))
  );
}

function serviceOption(id: ServiceId): string {
  const family = id.protocol === 'fwm' && id.family === 6 ? ' -6' : '';
  return `${PROTOCOL_OPTION[id.protocol]} ${formatServiceAddress(id)}${family}`;
}

function serviceSettings(service: ServiceEntry): string {
  const words = ['-s', service.scheduler];
  if (service.persistentSeconds > 0) {
    words.push('-p', String(service.persistentSeconds));
    if (service.prefixLength !== hostPrefixLength(service.id.family)) words.push('-M', netmask(service));
  }
  if (service.persistenceEngine) words.push('--pe', service.persistenceEngine);
  if (service.onePacket) words.push('-o');
  if (service.schedulerFlags !== 0) words.push('-b', flagNames(service).join(','));
  return words.join(' ');
}

function flagNames({ scheduler, schedulerFlags }: ServiceEntry): string[] {
  const hashed = scheduler === 'sh' || scheduler === 'mh';
  const names: [number, string][] = [
    [SCHEDULER_FLAG.first, hashed ? `${scheduler}-fallback` : 'flag-1'],
    [SCHEDULER_FLAG.second, hashed ? `${scheduler}-port` : 'flag-2'],
    [SCHEDULER_FLAG.third, 'flag-3'],
  ];
  return names.filter(([flag]) => schedulerFlags & flag).map(([, name]) => name);
}

function netmask({ id, prefixLength }: ServiceEntry): string {
  if (id.family === 6) return String(prefixLength);
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(2 ** 32 - 2 ** (32 - prefixLength));
  return bytesToAddress(bytes);
}

function serverSettings(server: ServerEntry): string {
  const upper = server.upperThreshold > 0 ? ` -x ${server.upperThreshold}` : '';
  const lower = server.lowerThreshold > 0 ? ` -y ${server.lowerThreshold}` : '';
  const tunnel = server.method === 'ipip' ? ` ${tunnelOptions(server.tunnel)}` : '';
  return `-r ${formatEndpoint(server)} ${METHOD_OPTION[server.method]} -w ${server.weight}${tunnel}${upper}${lower}`;
}

function tunnelOptions({ type, port, checksum }: Tunnel = PLAIN_TUNNEL): string {
  if (type === 'ipip') return '--tun-type ipip';
  return `--tun-type ${type}${type === 'gue' ? ` --tun-port ${port}` : ''} --tun-${checksum}`;
}
