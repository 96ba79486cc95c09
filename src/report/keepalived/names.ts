// Services and servers, as keepalived's log, fifo and dumps name them.
import type { Endpoint } from '../../model/address.js';
import type { Service } from '../../model/config.js';

export function serviceAsKeepalived({ entry: { id } }: Service): string {
  return id.protocol === 'fwm' ? `FWM ${id.mark}` : `[${id.address}]:${id.protocol}:${id.port}`;
}

export function serverAsKeepalived({ address, port }: Endpoint, { entry: { id } }: Service): string {
  return `[${address}]:${id.protocol === 'fwm' ? 'none' : id.protocol}:${port}`;
}
