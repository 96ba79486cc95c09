import { once } from 'node:events';
import type { ListenOptions, Server } from 'node:net';
import { formatEndpoint, type Endpoint } from '../../model/address.js';
import type { Log } from '../../util/log.js';
import { causeOf } from './cause.js';

/** Rejects if the address cannot be had. Later errors, such as running out of descriptors, are only logged. */
export async function listen(server: Server, options: ListenOptions, log: Log): Promise<void> {
  await once(server.listen(options), 'listening');
  server.on('error', (error) => log.warn(`cannot accept a connection: ${causeOf(error)}`));
}

/** `purpose` completes "cannot serve ...". */
export async function listenOn(server: Server, endpoint: Endpoint, purpose: string, log: Log): Promise<void> {
  await listen(server, { host: endpoint.address, port: endpoint.port }, log).catch((error: unknown) => {
    throw new Error(`cannot serve ${purpose} on ${formatEndpoint(endpoint)}: ${causeOf(error)}`);
  });
}
