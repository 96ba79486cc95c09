import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import type { Subscription } from '../../util/log.js';
import type { Balancer } from './balancer.js';
import type { DescriptorBudget } from './descriptor-budget.js';

const MOST_CONNECTIONS = 50_000;
const CONNECT_TIMEOUT_MS = 10_000;
/** IPVS forgets a silent connection after as long. */
const IDLE_TIMEOUT_MS = 15 * 60_000;

/** Accepts connections on a bound socket, and joins each to the server that the balancer picks. */
export async function relayTcp(
  fd: number,
  balancer: Balancer,
  budget: DescriptorBudget,
  onError: (error: Error) => void,
): Promise<Subscription> {
  const listener = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    // One for the client, and one for its server.
    if (!budget.take(2)) return reset(client.on('error', () => undefined));
    client.once('close', () => budget.giveBack(2));
    relay(client, balancer);
  });
  listener.maxConnections = MOST_CONNECTIONS;
  await once(listener.listen({ fd }, 4096), 'listening');
  listener.on('error', onError);
  return { stop: () => void listener.close() };
}

function relay(client: Socket, balancer: Balancer): void {
  const sockets = [client];
  const cut = (): void => {
    flow?.end();
    sockets.forEach(reset);
  };
  const { remoteAddress: address, remotePort: port = 0 } = client;
  const flow = address === undefined ? undefined : balancer.admit({ address, port }, cut);
  client.on('error', cut);
  if (!flow) return cut();

  const { address: host, port: serverPort } = flow.target;
  const server = connect({ host, port: serverPort, allowHalfOpen: true, noDelay: true });
  sockets.push(server);
  server.setTimeout(CONNECT_TIMEOUT_MS).once('connect', () => server.setTimeout(IDLE_TIMEOUT_MS));
  server.on('timeout', cut).on('error', cut);
  client.on('data', (bytes) => flow.countIn(bytes.length)).pipe(server);
  server.on('data', (bytes) => flow.countOut(bytes.length)).pipe(client);
  client.on('close', () => flow.end());
}

/** A reset, unlike a close, cannot be mistaken for the end of a complete reply. */
function reset(socket: Socket): void {
  if (socket.destroyed) return;
  // libuv refuses a reset while a connect or a shutdown is under way.
  if (socket.connecting || socket.writableEnded) socket.destroy();
  else socket.resetAndDestroy();
}
