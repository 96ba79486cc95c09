import { bytesToAddress, formatEndpoint, hostPrefixLength } from './address.js';
import {
  formatServiceAddress,
  SCHEDULER_FLAG,
  type ServerEntry,
  type ServiceEntry,
  type ServiceId,
  type TableChange,
} from './table.js';

const PROTOCOL_OPTION = { tcp: '-t', udp: '-u', fwm: '-f' } as const;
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
  const tunnel = server.method === 'ipip' ? ' --tun-type ipip' : '';
  return `-r ${formatEndpoint(server)} ${METHOD_OPTION[server.method]} -w ${server.weight}${tunnel}${upper}${lower}`;
}
