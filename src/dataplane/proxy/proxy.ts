import { keepFromChildren } from '../../linux/exec.js';
import { formatEndpoint, type Endpoint } from '../../model/address.js';
import { serviceKey, type ServiceEntry, type ServiceId, type TableChange } from '../../model/table.js';
import type { Clock } from '../../util/clock.js';
import { LogThrottle } from '../../util/log-throttle.js';
import type { Log, Subscription } from '../../util/log.js';
import { MemoryDataplane, type StoredService } from '../memory.js';
import { Balancer } from './balancer.js';
import { bindService } from './bind.js';
import { DescriptorBudget } from './descriptor-budget.js';
import { decodeProxyState, encodeProxyState, type HandedService } from './restart-state.js';
import { SCHEDULERS } from './schedulers.js';
import { TcpRelay } from './tcp.js';
import { UdpRelay } from './udp.js';

const LOST_CLIENT_LINE_EVERY_MS = 10_000;

/** A TCP and UDP balancer inside the daemon, for where there is no IPVS or no root. */
export class ProxyDataplane extends MemoryDataplane {
  override readonly name = 'proxy';
  private readonly relays = new Map<string, { balancer: Balancer; listener: Subscription }>();
  private readonly budget: DescriptorBudget;
  private readonly lostClientLines: LogThrottle;

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    super();
    this.lostClientLines = new LogThrottle(clock, { periodMs: LOST_CLIENT_LINE_EVERY_MS, mostLines: 1 });
    this.budget = new DescriptorBudget(clock, log);
    log.info("the proxy treats every forwarding method as masq, and servers see the director's address");
  }

  override refusal({ id, scheduler }: ServiceEntry): string | undefined {
    if (id.protocol === 'fwm') return 'the proxy cannot see firewall marks; this service needs IPVS';
    if (id.protocol === 'sctp') return 'the proxy cannot relay SCTP; this service needs IPVS';
    if (id.port === 0) return 'the proxy cannot listen on every port; this service needs IPVS';
    if (SCHEDULERS.has(scheduler)) return undefined;
    return `the proxy has no scheduler "${scheduler}"; use IPVS, or one of ${[...SCHEDULERS.keys()].join(', ')}`;
  }

  override async apply(change: TableChange): Promise<void> {
    const { id } = change.service;
    const key = serviceKey(id);
    const refusal = this.refusal(change.service);
    if (refusal !== undefined) throw new Error(refusal);
    if (change.kind === 'add-server' && isOwnAddress(id, change.server)) {
      throw new Error("that is the service's own address, so the proxy would send to itself");
    }
    await super.apply(change);
    const service = this.services.get(key);
    if (!service) this.stopRelay(key);
    else if (change.kind === 'delete-server') this.relays.get(key)?.balancer.cutRemoved();
    else if (change.kind === 'add-service') {
      await this.startRelay(service).catch((error: unknown) => {
        this.services.delete(key);
        throw error;
      });
    }
  }

  async handOver(): Promise<string> {
    const handed = [...this.relays.values()].map(async ({ balancer, listener }): Promise<HandedService> => {
      const { entry, servers } = balancer.service;
      const sockets = listener instanceof TcpRelay ? await listener.handOver(this.clock) : undefined;
      return {
        entry,
        servers: [...servers.values()].map((each) => each.entry),
        sticky: balancer.stickyEntries,
        sockets,
      };
    });
    return encodeProxyState(await Promise.all(handed));
  }

  /** Carries on with what the last daemon's `handOver` gave. */
  async takeOver(text: string): Promise<void> {
    for (const handed of decodeProxyState(text)) {
      await super.apply({ kind: 'add-service', service: handed.entry });
      for (const server of handed.servers)
        await super.apply({ kind: 'add-server', service: handed.entry, server });
      const service = this.services.get(serviceKey(handed.entry.id));
      if (service) await this.startRelay(service, handed);
    }
  }

  override async close(): Promise<void> {
    for (const key of this.relays.keys()) this.stopRelay(key);
    this.budget.close();
    await super.close();
  }

  private async startRelay(service: StoredService, handed?: HandedService): Promise<void> {
    const { id } = service.entry;
    if (id.protocol !== 'tcp' && id.protocol !== 'udp') return;
    const { fd, isLocal } = handed?.sockets
      ? { fd: keepFromChildren(handed.sockets.listener), isLocal: true }
      : bindService(id.protocol, id);
    if (!isLocal) this.log.warn(`${id.address} is not on this machine; the proxy will serve it once it is`);
    const balancer = new Balancer(service, this.clock, () => this.enabled.has('expire_quiescent_template'));
    balancer.restoreSticky(handed?.sticky ?? []);
    const onError = (error: Error): void => {
      if (!this.lostClientLines.allows()) return;
      this.log.warn(`the proxy lost a client of ${formatEndpoint(id)}: ${error.message}`);
    };
    const listener = await (id.protocol === 'tcp'
      ? TcpRelay.open(fd, balancer, this.budget, onError)
      : UdpRelay.open(fd, balancer, this.budget, this.clock, onError));
    if (listener instanceof TcpRelay)
      for (const each of handed?.sockets?.connections ?? []) listener.resume(each);
    this.relays.set(serviceKey(id), { balancer, listener });
  }

  private stopRelay(key: string): void {
    this.relays.get(key)?.balancer.close();
    this.relays.get(key)?.listener.stop();
    this.relays.delete(key);
  }
}

function isOwnAddress(id: ServiceId, server: Endpoint): boolean {
  if (id.protocol === 'fwm' || id.port !== server.port) return false;
  const everywhere = (address: string): boolean => address === '0.0.0.0' || address === '::';
  const loopback = (address: string): boolean => address.startsWith('127.') || address === '::1';
  const local = (address: string): boolean => everywhere(address) || loopback(address);
  if (id.address === server.address) return true;
  return (
    (everywhere(id.address) && local(server.address)) || (everywhere(server.address) && local(id.address))
  );
}
