// The stored form of the table's entries. It is a released format, so a new field must be optional.
import * as codec from '../util/codec.js';
import { parseAddress } from './address.js';
import { isWeight, type ServerEntry, type ServiceEntry, type ServiceId, type Tunnel } from './table.js';

const family = codec.oneOf(4, 6);
export const weight = codec.satisfying('a weight', isWeight);

const markId = codec.object<Extract<ServiceId, { protocol: 'fwm' }>>({
  protocol: codec.oneOf('fwm'),
  family,
  mark: codec.integer,
});
const addressId = codec.object<Exclude<ServiceId, { protocol: 'fwm' }>>({
  protocol: codec.oneOf('tcp', 'udp', 'sctp'),
  family,
  address: codec.satisfying(
    'an address',
    (data): data is string => typeof data === 'string' && parseAddress(data) === data,
  ),
  port: codec.integer,
});

export const serviceEntry = codec.object<ServiceEntry>({
  id: {
    decode: (data) =>
      ((data as Partial<ServiceId> | null)?.protocol === 'fwm' ? markId : addressId).decode(data),
    encode: (id) => id,
  },
  scheduler: codec.string,
  schedulerFlags: codec.integer,
  persistentSeconds: codec.integer,
  prefixLength: codec.integer,
  onePacket: codec.boolean,
  persistenceEngine: codec.optional(codec.string),
});

export const tunnel = codec.object<Tunnel>({
  type: codec.oneOf('ipip', 'gue', 'gre'),
  port: codec.integer,
  checksum: codec.oneOf('nocsum', 'csum', 'remcsum'),
});

export const serverEntry = codec.object<ServerEntry>({
  address: codec.string,
  port: codec.integer,
  method: codec.oneOf('gate', 'masq', 'ipip'),
  weight,
  upperThreshold: codec.integer,
  lowerThreshold: codec.integer,
  tunnel: codec.optional(tunnel),
});
