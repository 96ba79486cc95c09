import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';

export const DOWN_FOR_SECONDS = 15;

/** Listens on loopback at `port`, or at any free one if that is taken, and resolves to the port. */
export async function listenNear(server: Server, port: number): Promise<number> {
  const listen = (wanted: number): Promise<unknown> => once(server.listen(wanted, '127.0.0.1'), 'listening');
  await listen(port).catch(() => listen(0));
  return (server.address() as AddressInfo).port;
}

/** A web server that answers with its name. A request for /stop takes it down for a while, as a crash would. */
export async function startWebServer(name: string, preferredPort: number): Promise<number> {
  const server = createServer({ headersTimeout: 0, requestTimeout: 0 }, (request, response) => {
    // A browser then opens a new connection each time, and so shows the balancing.
    response.setHeader('Connection', 'close').setHeader('Content-Type', 'text/plain');
    if (request.url !== '/stop') return void response.end(`${name}\n`);
    response.end(`${name} is down for ${DOWN_FOR_SECONDS} seconds\n`, () => {
      if (!server.listening) return;
      server.close().closeAllConnections();
      setTimeout(() => server.listen(port, '127.0.0.1'), DOWN_FOR_SECONDS * 1000);
    });
  });
  const port = await listenNear(server, preferredPort);
  server.on('error', (error) => process.stderr.write(`${name} cannot come back: ${error.message}\n`));
  return port;
}
