import { once } from 'node:events';
import { connect, createServer, Socket, type Server } from 'node:net';
import { copyForNextProgram, keepFromChildren } from '../../linux/exec.js';
import { descriptorOf } from '../../linux/peer.js';
import type { Endpoint } from '../../model/address.js';
import { sleep, type Clock } from '../../util/clock.js';
import type { Balancer, Flow } from './balancer.js';
import type { DescriptorBudget } from './descriptor-budget.js';
import type { HandedConnection, HandedSocket, HandedSockets } from './restart-state.js';

const MOST_CONNECTIONS = 50_000;
const CONNECT_TIMEOUT_MS = 10_000;
/** IPVS forgets a silent connection after as long. */
const IDLE_TIMEOUT_MS = 15 * 60_000;
/** At a restart in place, a connection whose receiver takes nothing for this long is reset. */
const FLUSH_TIMEOUT_MS = 1000;
const FLUSH_POLL_MS = 5;

interface Connection {
  readonly client: Socket;
  readonly server: Socket;
  readonly target: Endpoint;
}

/** Accepts connections on a bound socket, and joins each to the server that the balancer picks. */
export class TcpRelay {
  private readonly listener: Server;
  private readonly connections = new Set<Connection>();

  private constructor(
    private readonly fd: number,
    private readonly balancer: Balancer,
    private readonly budget: DescriptorBudget,
  ) {
    this.listener = createServer({ allowHalfOpen: true, noDelay: true }, (client) => this.relay(client));
    this.listener.maxConnections = MOST_CONNECTIONS;
  }

  static async open(
    fd: number,
    balancer: Balancer,
    budget: DescriptorBudget,
    onError: (error: Error) => void,
  ): Promise<TcpRelay> {
    const relay = new TcpRelay(fd, balancer, budget);
    await once(relay.listener.listen({ fd }, 4096), 'listening');
    relay.listener.on('error', onError);
    return relay;
  }

  stop(): void {
    this.listener.close();
  }

  /** Stops relaying, and leaves the sockets open for the next daemon. */
  async handOver(clock: Clock): Promise<HandedSockets> {
    const listener = copyForNextProgram(this.fd);
    this.stop();
    for (const { client, server } of this.connections) {
      client.unpipe(server);
      server.unpipe(client);
    }
    const connections: HandedConnection[] = [];
    const deadline = clock.now() + FLUSH_TIMEOUT_MS;
    for (; this.connections.size > 0 && clock.now() < deadline; await sleep(clock, FLUSH_POLL_MS)) {
      for (const connection of [...this.connections].filter(isFlushed)) {
        const { client, server, target } = connection;
        this.connections.delete(connection);
        // A server's socket closes once all that it sent has been passed on.
        if (server.destroyed || client.destroyed) client.end();
        else connections.push({ target, client: detach(client), server: detach(server) });
      }
    }
    return { listener, connections };
  }

  /** Carries on with a connection of the last daemon. */
  resume({ target, client, server }: HandedConnection): void {
    this.relay(attach(client), { server: attach(server), target });
  }

  private relay(client: Socket, joined?: Omit<Connection, 'client'>): void {
    const sockets = joined ? [client, joined.server] : [client];
    let flow: Flow | undefined;
    const cut = (): void => {
      flow?.end();
      sockets.forEach(reset);
    };
    for (const socket of sockets) socket.on('error', cut);
    // One for the client, and one for its server.
    if (!this.budget.take(2)) return cut();
    client.once('close', () => this.budget.giveBack(2));
    const { remoteAddress: address, remotePort: port = 0 } = client;
    if (address !== undefined) flow = this.balancer.admit({ address, port }, cut, joined?.target);
    if (!flow) return cut();

    const server = joined?.server.setTimeout(IDLE_TIMEOUT_MS) ?? connectTo(flow.target).on('error', cut);
    if (!joined) sockets.push(server);
    this.join({ client, server: server.on('timeout', cut), target: flow.target }, flow);
  }

  private join(connection: Connection, flow: Flow): void {
    const { client, server } = connection;
    this.connections.add(connection);
    client.on('data', (bytes) => flow.countIn(bytes.length)).pipe(server);
    server.on('data', (bytes) => flow.countOut(bytes.length)).pipe(client);
    client.on('close', () => {
      this.connections.delete(connection);
      flow.end();
    });
  }
}

function connectTo({ address: host, port }: Endpoint): Socket {
  const server = connect({ host, port, allowHalfOpen: true, noDelay: true });
  return server.setTimeout(CONNECT_TIMEOUT_MS).once('connect', () => server.setTimeout(IDLE_TIMEOUT_MS));
}

function isFlushed({ client, server }: Connection): boolean {
  return [client, server].every((socket) => !socket.connecting && socket.writableLength === 0);
}

function detach(socket: Socket): HandedSocket {
  const unsent = (socket.read() as Buffer | null)?.toString('base64') ?? '';
  const fd = copyForNextProgram(descriptorOf(socket));
  socket.destroy();
  return { fd, unsent };
}

function attach({ fd, unsent }: HandedSocket): Socket {
  const socket = new Socket({
    fd: keepFromChildren(fd),
    allowHalfOpen: true,
    readable: true,
    writable: true,
  });
  if (unsent !== '') socket.unshift(Buffer.from(unsent, 'base64'));
  return socket;
}

/** A reset, unlike a close, cannot be mistaken for the end of a complete reply. */
function reset(socket: Socket): void {
  if (socket.destroyed) return;
  // libuv refuses a reset while a connect or a shutdown is under way.
  if (socket.connecting || socket.writableEnded) socket.destroy();
  else socket.resetAndDestroy();
}
