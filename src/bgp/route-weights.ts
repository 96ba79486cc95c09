import type { DirectorView, ServiceStatus } from '../model/status.js';
import { serviceKey } from '../model/table.js';
import type { Log } from '../util/log.js';
import type { ServiceAddress } from './service-addresses.js';

interface DampedWeight {
  readonly weight: number;
  /** No other weight is sent before this. */
  readonly heldUntil: number;
}

/** The weight behind each announced address, from which its link bandwidth is made. */
export class RouteWeights {
  private weights = new Map<string, DampedWeight>();

  constructor(
    private readonly director: Pick<DirectorView, 'status'>,
    private readonly log: Log,
  ) {}

  of(address: string): number | undefined {
    return this.weights.get(address)?.weight;
  }

  /**
   * Each change makes routers move connections, so an address has at most one in `dampingMs`.
   * Returns when to update again, if a change has to wait.
   */
  update(addresses: ReadonlyMap<string, ServiceAddress>, now: number, dampingMs: number): number | undefined {
    const services = addresses.size > 0 ? this.director.status() : [];
    const pooled = new Map(services.map((service) => [service.key, pooledWeight(service)]));
    const earlier = this.weights;
    let reviewAt: number | undefined;
    this.weights = new Map();
    for (const [address, { services: sharing }] of addresses) {
      const sum = sharing.reduce((total, { entry }) => total + (pooled.get(serviceKey(entry.id)) ?? 0), 0);
      // Routers differ on what a bandwidth of 0 means.
      const weight = Math.max(sum, 1);
      const before = earlier.get(address);
      if (before && (weight === before.weight || now < before.heldUntil)) {
        this.weights.set(address, before);
        if (weight !== before.weight) reviewAt = Math.min(before.heldUntil, reviewAt ?? Infinity);
      } else {
        this.weights.set(address, { weight, heldUntil: now + dampingMs });
        if (before)
          this.log.info(`announcing ${address} with weight ${weight}, in place of ${before.weight}`);
      }
    }
    return reviewAt;
  }
}

/** A fallback does not count, so a director that has nothing else gets the least. */
function pooledWeight({ servers }: ServiceStatus): number {
  const pooled = servers.filter((server) => server.pooled && server.role === 'real');
  return pooled.reduce((sum, { weight = 0 }) => sum + weight, 0);
}
