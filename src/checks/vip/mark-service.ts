import type { Ipvs } from '../../linux/ipvs.js';
import { familyOf, hostPrefixLength } from '../../model/address.js';
import {
  sameServerEntry,
  forwardingKey,
  type Forwarding,
  type ServerEntry,
  type ServiceEntry,
} from '../../model/table.js';

/** An IPVS service that sends all that has its firewall mark to one server. */
export class MarkService {
  private readonly service: ServiceEntry;
  private readonly server: ServerEntry;

  constructor(
    private readonly kernel: Ipvs,
    readonly mark: number,
    address: string,
    { method, tunnel }: Forwarding,
  ) {
    const family = familyOf(address);
    this.service = {
      id: { protocol: 'fwm', family, mark },
      scheduler: 'rr',
      schedulerFlags: 0,
      // With one-packet scheduling, IPVS remembers nothing of a UDP check.
      persistentSeconds: 0,
      prefixLength: hostPrefixLength(family),
      onePacket: true,
    };
    this.server = { address, port: 0, method, tunnel, weight: 1, upperThreshold: 0, lowerThreshold: 0 };
  }

  /** `foreign` means that the mark leads somewhere else, and so belongs to somebody else. */
  inspect(): 'intact' | 'broken' | 'foreign' {
    const [found, ...others] = [...this.kernel.servers(this.service.id)].flat();
    if (!found) return 'broken';
    if (
      others.length > 0 ||
      found.address !== this.server.address ||
      forwardingKey(found) !== forwardingKey(this.server)
    ) {
      return 'foreign';
    }
    return sameServerEntry(found, this.server) ? 'intact' : 'broken';
  }

  create(): void {
    const { kernel, service, server } = this;
    this.delete();
    kernel.apply({ kind: 'add-service', service });
    kernel.apply({ kind: 'add-server', service, server });
  }

  delete(): void {
    const { kernel, service } = this;
    if (kernel.hasService(service.id)) kernel.apply({ kind: 'delete-service', service });
  }
}
