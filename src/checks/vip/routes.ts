import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Ipvs } from '../../linux/ipvs.js';
import { formatEndpoint, type Endpoint } from '../../model/address.js';
import { forwardingKey, type Forwarding } from '../../model/table.js';
import type { Prober } from '../attempt.js';
import type { Steering } from '../target.js';
import type { Tools } from '../tools.js';
import { MarkService } from './mark-service.js';
import { Route } from './route.js';
import { SourcePorts } from './source-ports.js';

const FIRST_MARK = 0x4200_0000;
const MARKS = 2 ** 20;

/** One check's use of a route. */
export interface Lease {
  readonly steering: Steering;
  /** Closing the result ends the lease. */
  guard(prober: Prober): Prober;
}

/** The routes of `checkpath=vip`: one for each server and forwarding method, for as long as a check uses it. */
export class Routes {
  private readonly routes = new Map<string, { route: Route; users: number }>();
  private readonly ports = new Map<string, SourcePorts>();
  private kernel: Ipvs | undefined;

  constructor(private readonly tools: Tools) {}

  /** A `brief` user leaves the table as it found it. */
  lease(address: string, forwarding: Forwarding, brief: boolean): Lease {
    const key = `${address} ${forwardingKey(forwarding)}`;
    const shared = this.routes.get(key) ?? {
      users: 0,
      route: new Route(address, {
        parts: this.tools.parts,
        claimMark: () => this.claimMark(address, forwarding),
        portsToward: (target) => this.portsToward(target),
      }),
    };
    this.routes.set(key, shared);
    shared.users++;
    const { route } = shared;
    return {
      steering: route,
      guard: (prober) => ({
        run: (attempt) => route.run(prober, attempt),
        close: () => {
          prober.close?.();
          if (--shared.users > 0) return;
          this.routes.delete(key);
          route.remove(brief);
        },
      }),
    };
  }

  close(): void {
    this.kernel?.close();
  }

  /** The mark follows from the server, so a start after a crash finds it again. */
  private claimMark(address: string, forwarding: Forwarding): MarkService {
    const kernel = (this.kernel ??= new Ipvs());
    const hash = createHash('sha256')
      .update(`${address} ${forwardingKey(forwarding)}`)
      .digest()
      .readUInt32BE();
    for (let step = 0; ; step++) {
      const service = new MarkService(kernel, FIRST_MARK + ((hash + step) % MARKS), address, forwarding);
      if (service.inspect() !== 'foreign') return service;
    }
  }

  private portsToward(target: Endpoint): SourcePorts {
    const key = formatEndpoint(target);
    let ports = this.ports.get(key);
    if (!ports) {
      const range = readFileSync('/proc/sys/net/ipv4/ip_local_port_range', 'utf8');
      const [first = 0, last = 0] = range.trim().split(/\s+/).map(Number);
      this.ports.set(key, (ports = new SourcePorts(this.tools.clock, [first, last])));
    }
    return ports;
  }
}
