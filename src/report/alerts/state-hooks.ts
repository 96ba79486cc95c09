import { formatEndpoint } from '../../model/address.js';
import type { Server, Service } from '../../model/config.js';
import type { EventOf } from '../../model/events.js';
import type { Hook, ServerHooks } from '../../model/hooks.js';
import { serviceKey, tablePortOf } from '../../model/table.js';

type RunHook = (hook: Hook, service: Service, server?: string) => void;

interface HookedService {
  readonly service: Service;
  /** The hooks that servers have of their own, by endpoint. */
  readonly own: ReadonlyMap<string, ServerHooks>;
  /** The last verdict of each server, by endpoint. */
  readonly verdicts: Map<string, 'up' | 'down'>;
  hasQuorum: boolean | undefined;
}

/** Chooses the hooks for changes of a server's health and of a quorum. A reload repeats none. */
export class StateHooks {
  private services = new Map<string, HookedService>();

  constructor(private readonly run: RunHook) {}

  configure(services: readonly Service[]): void {
    const before = this.services;
    this.services = new Map();
    for (const service of services) {
      const { entry, servers, hooks } = service;
      if (!hooks) continue;
      const own = new Map<string, ServerHooks>();
      for (const server of servers) if (server.hooks) own.set(endpointOf(service, server), server.hooks);
      const key = serviceKey(entry.id);
      const { verdicts = new Map<string, 'up' | 'down'>(), hasQuorum } = before.get(key) ?? {};
      this.services.set(key, { service, own, verdicts, hasQuorum });
    }
    if (before.size > 0) this.tellRemovals(before, services);
  }

  note(event: EventOf<'server' | 'quorum'>): void {
    const hooked = event.service.hooks && this.services.get(serviceKey(event.service.entry.id));
    if (!hooked) return;
    if (event.kind === 'quorum') return this.tellQuorum(hooked, event.held);
    const endpoint = formatEndpoint(event.server);
    if (!event.state) hooked.verdicts.delete(endpoint);
    else if (event.state.health !== 'unknown')
      this.tellServer(hooked, endpoint, event.state.health === 'up' ? 'up' : 'down');
  }

  /** The daemon is stopping. */
  stop(): void {
    for (const hooked of this.services.values()) {
      if (!hooked.service.hooks?.downAtStop) continue;
      if (hooked.hasQuorum) this.tellQuorum(hooked, false);
      for (const endpoint of hooked.verdicts.keys()) this.tellServer(hooked, endpoint, 'down');
    }
    this.services.clear();
  }

  /**
   * What a reload removes goes down, as its up hook may have added an address or a route. But a command that another
   * service has too may undo what that one needs, so it is left to that one.
   */
  private tellRemovals(before: ReadonlyMap<string, HookedService>, services: readonly Service[]): void {
    const present = new Map(services.map((service) => [serviceKey(service.entry.id), service]));
    const kept = new Set<string>();
    for (const { service, own } of this.services.values()) {
      kept.add(callKey(service.hooks?.quorumDown));
      for (const [endpoint, { down }] of own) kept.add(callKey(down, endpoint));
    }
    for (const [key, hooked] of before) {
      const successor = present.get(key);
      if (!successor && hooked.hasQuorum && !kept.has(callKey(hooked.service.hooks?.quorumDown)))
        this.tellQuorum(hooked, false);
      if (hooked.own.size === 0) continue;
      const listed = new Set(successor?.servers.map((server) => endpointOf(successor, server)));
      for (const [endpoint, { down }] of hooked.own) {
        if (hooked.verdicts.has(endpoint) && !listed.has(endpoint) && !kept.has(callKey(down, endpoint)))
          this.tellServer(hooked, endpoint, 'down');
      }
    }
  }

  private tellQuorum(hooked: HookedService, held: boolean): void {
    const { service } = hooked;
    const hook = held ? service.hooks?.quorumUp : service.hooks?.quorumDown;
    if (hook && held !== hooked.hasQuorum) this.run(hook, service);
    hooked.hasQuorum = held;
  }

  private tellServer(
    { service, own, verdicts }: HookedService,
    endpoint: string,
    verdict: 'up' | 'down',
  ): void {
    const hooks = own.get(endpoint) ?? service.hooks?.servers;
    const hook = hooks?.[verdict];
    if (hook && verdict !== (verdicts.get(endpoint) ?? hooks.presumed)) this.run(hook, service, endpoint);
    verdicts.set(endpoint, verdict);
  }
}

function endpointOf({ entry }: Service, server: Server): string {
  return formatEndpoint({ address: server.address, port: tablePortOf(entry.id, server) });
}

function callKey(hook: Hook | undefined, endpoint?: string): string {
  return JSON.stringify([hook?.program, hook?.arguments, endpoint]);
}
