import { formatEndpoint } from '../../model/address.js';
import type { Service } from '../../model/config.js';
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
      for (const server of servers)
        if (server.hooks)
          own.set(
            formatEndpoint({ address: server.address, port: tablePortOf(entry.id, server) }),
            server.hooks,
          );
      const key = serviceKey(entry.id);
      const { verdicts = new Map<string, 'up' | 'down'>(), hasQuorum } = before.get(key) ?? {};
      this.services.set(key, { service, own, verdicts, hasQuorum });
    }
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
