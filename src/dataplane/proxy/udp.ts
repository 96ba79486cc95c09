import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { familyOf, formatEndpoint, type Endpoint } from '../../model/address.js';
import type { Clock, Timer } from '../../util/clock.js';
import type { Subscription } from '../../util/log.js';
import type { Balancer, Flow } from './balancer.js';
import type { DescriptorBudget } from './descriptor-budget.js';

/** Each flow holds a descriptor. Past this many, the one that was quiet for longest ends. */
const MOST_FLOWS = 8192;
/** IPVS forgets a silent flow after as long. */
const IDLE_TIMEOUT_MS = 5 * 60_000;
/** With one-packet scheduling, a flow only waits for the reply. */
const REPLY_TIMEOUT_MS = 10_000;

interface UdpFlow {
  readonly flow: Flow;
  readonly upstream: Socket;
  lastAt: number;
  expiry: Timer | undefined;
}

/** Relays the datagrams of a bound socket. A socket for each client's flow tells the replies apart. */
export class UdpRelay implements Subscription {
  /** The quietest first. */
  private readonly flows = new Map<string, UdpFlow>();
  private packets = 0;

  private constructor(
    private readonly listener: Socket,
    private readonly balancer: Balancer,
    private readonly budget: DescriptorBudget,
    private readonly clock: Clock,
    private readonly onError: (error: Error) => void,
  ) {
    listener.on('message', (bytes, client) => this.forward(bytes, client)).on('error', onError);
  }

  static async open(
    fd: number,
    balancer: Balancer,
    budget: DescriptorBudget,
    clock: Clock,
    onError: (error: Error) => void,
  ): Promise<UdpRelay> {
    const listener = createSocket(`udp${balancer.service.entry.id.family}`);
    const listening = once(listener, 'listening');
    listener.bind({ fd });
    await listening;
    return new UdpRelay(listener, balancer, budget, clock, onError);
  }

  stop(): void {
    for (const key of this.flows.keys()) this.end(key);
    this.listener.close();
  }

  private forward(bytes: Buffer, client: Endpoint): void {
    // Nothing can be sent back to port 0.
    if (client.port === 0) return;
    const key = this.balancer.service.entry.onePacket ? String(this.packets++) : formatEndpoint(client);
    const session = this.flows.get(key) ?? this.begin(key, client);
    if (!session) return;
    this.touch(key, session);
    session.flow.countIn(bytes.length);
    send(session.upstream, bytes, session.flow.target);
  }

  private begin(key: string, client: Endpoint): UdpFlow | undefined {
    const flow = this.balancer.admit(client, () => this.end(key));
    if (!flow) return undefined;
    const [quietest] = this.flows.keys();
    // Flows linger long after their last packet, so an old one gives way to a new one.
    if (this.flows.size >= MOST_FLOWS || !this.budget.take(1)) {
      if (quietest !== undefined) this.end(quietest);
      if (!this.budget.take(1)) return void flow.end();
    }

    const { target } = flow;
    const upstream = createSocket(`udp${familyOf(target.address)}`);
    const session: UdpFlow = { flow, upstream, lastAt: 0, expiry: undefined };
    upstream.on('error', (error) => {
      this.end(key);
      this.onError(error);
    });
    upstream.on('message', (bytes, sender) => {
      if (sender.address !== target.address || sender.port !== target.port) return;
      this.touch(key, session);
      flow.countOut(bytes.length);
      send(this.listener, bytes, client);
    });
    const timeoutMs = this.balancer.service.entry.onePacket ? REPLY_TIMEOUT_MS : IDLE_TIMEOUT_MS;
    const expire = (): void => {
      const leftMs = session.lastAt + timeoutMs - this.clock.now();
      if (leftMs > 0) session.expiry = this.clock.after(leftMs, expire);
      else this.end(key);
    };
    session.expiry = this.clock.after(timeoutMs, expire);
    return session;
  }

  private touch(key: string, session: UdpFlow): void {
    session.lastAt = this.clock.now();
    this.flows.delete(key);
    this.flows.set(key, session);
  }

  private end(key: string): void {
    const session = this.flows.get(key);
    if (!session) return;
    this.flows.delete(key);
    session.expiry?.cancel();
    session.flow.end();
    session.upstream.close();
    this.budget.giveBack(1);
  }
}

/** A datagram that cannot be sent is lost, as it would be on the wire. */
function send(socket: Socket, bytes: Buffer, { address, port }: Endpoint): void {
  socket.send(bytes, port, address, () => undefined);
}
