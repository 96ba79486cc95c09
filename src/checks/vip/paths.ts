import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Ipvs } from '../../linux/ipvs.js';
import { formatEndpoint, type Endpoint } from '../../model/address.js';
import { forwardingKey, type Forwarding } from '../../model/table.js';
import type { Prober } from '../attempt.js';
import type { Steering } from '../target.js';
import type { CheckRuntime } from '../runtime.js';
import { MarkService } from './mark-service.js';
import { VipPath } from './path.js';
import { SourcePorts } from './source-ports.js';

const FIRST_MARK = 0x4200_0000;
const MARKS = 2 ** 20;

/** One check's use of a path. */
export interface PathUse {
  readonly steering: Steering;
  /** Wraps a prober so that it runs along the path. Closing the wrapper releases the path. */
  wrap(prober: Prober): Prober;
}

/** The paths of `checkpath=vip`: one for each server and forwarding method, for as long as a check uses it. */
export class VipPaths {
  private readonly paths = new Map<string, { path: VipPath; users: number }>();
  private readonly ports = new Map<string, SourcePorts>();
  private kernel: Ipvs | undefined;

  constructor(private readonly runtime: CheckRuntime) {}

  /** A `oneShot` user leaves the table as it found it. */
  acquire(address: string, forwarding: Forwarding, oneShot: boolean): PathUse {
    const key = `${address} ${forwardingKey(forwarding)}`;
    const shared = this.paths.get(key) ?? {
      users: 0,
      path: new VipPath(address, {
        dependencies: this.runtime.dependencies,
        claimMark: () => this.claimMark(address, forwarding),
        portsToward: (target) => this.portsToward(target),
      }),
    };
    this.paths.set(key, shared);
    shared.users++;
    const { path } = shared;
    return {
      steering: path,
      wrap: (prober) => ({
        run: (attempt) => path.run(prober, attempt),
        close: () => {
          prober.close?.();
          if (--shared.users > 0) return;
          this.paths.delete(key);
          path.remove(oneShot);
        },
      }),
    };
  }

  close(): void {
    this.kernel?.close();
  }

  /** The mark is derived from the server's address, so a start after a crash finds it again. */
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
      this.ports.set(key, (ports = new SourcePorts(this.runtime.clock, [first, last])));
    }
    return ports;
  }
}
