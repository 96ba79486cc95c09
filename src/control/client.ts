import { setTimeout as sleep } from 'node:timers/promises';
import type {
  Bgp,
  Daemon,
  Diagnosis,
  Event,
  EventsRequest,
  Finding,
  OverrideReply,
  OverrideRequest,
  ReloadReply,
  Server,
  Service,
  Status,
  StatusRequest,
  TablePart,
  Vrrp,
} from './contract.js';
import { RpcError, type RpcChannel } from './public/rpc.js';

const LISTING = { timeoutMs: 60_000 };
const RELOAD = { timeoutMs: 10 * 60_000 };
/** A backup may wait for most of an interval, and version 3 allows 41 s. */
const HANDOVER = { timeoutMs: 60_000 };
const POLL_EVERY_MS = 250;

/** A whole status, put together from its parts. */
export interface DaemonStatus extends Status {
  daemon: Daemon;
}

export interface PoolOptions {
  /** A service's name, address or key. Every service that lists the server if undefined. */
  readonly service?: string;
  /** For the log and `status`. */
  readonly reason?: string;
}

export interface OverrideOptions extends PoolOptions {
  /** Lift the override after this long. */
  readonly forMs?: number;
  /** Go below the depool threshold. */
  readonly force?: boolean;
}

export interface DrainOptions extends OverrideOptions {
  /** After this long the server is deleted, whatever is still open. Five minutes if undefined. */
  readonly timeoutMs?: number;
}

export interface BgpDrainOptions {
  /** Between making the routes least preferred and withdrawing them. 10 s if undefined. */
  readonly waitMs?: number;
  /** For the log and `status`. */
  readonly reason?: string;
}

export interface WaitOptions {
  readonly signal?: AbortSignal;
  /** Called with the servers concerned, each time that they are looked at. */
  readonly onProgress?: (status: DaemonStatus) => void;
}

/** What is waited for. `key` is from `identify`. */
interface Goal {
  concerns(key: string): boolean;
  isDone(server: Server, key: string): boolean;
}

/** Ballast's control API. A server is `HOST` or `HOST:PORT`. Every method rejects with an RpcError. */
export class ControlClient {
  constructor(private readonly channel: RpcChannel) {}

  async status(request: Partial<StatusRequest> = {}): Promise<DaemonStatus> {
    const parts: Status[] = [];
    for await (const part of this.channel.stream<Status>('GetStatus', request, LISTING)) parts.push(part);
    const [head] = parts;
    if (!head?.daemon) throw new RpcError('INTERNAL', 'the daemon sent no status');
    const services = joinParts(
      parts.flatMap((part) => part.services),
      ({ key }) => key,
    );
    return { ...head, daemon: head.daemon, services };
  }

  /** Goes on until the loop is left, `signal` aborts or the daemon stops. */
  events(request: Partial<EventsRequest> = {}, signal?: AbortSignal): AsyncIterable<Event> {
    return this.channel.stream('WatchEvents', request, { signal });
  }

  /** Lifts a depool, a drain, a weight of 0 or an edit made with ipvsadm. */
  pool(server: string, options: PoolOptions = {}): Promise<Service[]> {
    return this.override({ ...options, action: 'pool', server });
  }

  depool(server: string, options: OverrideOptions = {}): Promise<Service[]> {
    return this.override({ ...options, action: 'depool', server });
  }

  /** Resolves once the server gets no new connections. `untilDrained` waits for the open ones. */
  drain(server: string, { timeoutMs, ...options }: DrainOptions = {}): Promise<Service[]> {
    return this.override({ ...options, action: 'drain', server, drainTimeoutMs: timeoutMs });
  }

  /** An undefined weight goes back to the configured one. */
  weight(server: string, weight: number | undefined, options: OverrideOptions = {}): Promise<Service[]> {
    return this.override({ ...options, action: 'weight', server, weight });
  }

  /** Takes what `drain` gave. Rejects with ABORTED if the drain is lifted before it has ended. */
  untilDrained(drained: readonly Service[], options: WaitOptions = {}): Promise<Service[]> {
    const wanted = new Set(
      drained.flatMap((service) => service.servers.map((each) => identify(service, each))),
    );
    const servers = drained.flatMap((service) => service.servers);
    // An override names its servers either all by one name, or all by one address.
    const server = servers.every(({ host }) => host === servers[0]?.host)
      ? servers[0]?.host
      : servers[0]?.address;
    return this.until({ server }, options, {
      concerns: (key) => wanted.has(key),
      isDone({ host, reasonCode, reason, overrides }) {
        if (overrides.some(({ action }) => action === 'drain')) return reasonCode !== 'draining';
        throw new RpcError('ABORTED', `the drain of ${host} was lifted before it had ended; now: ${reason}`);
      },
    });
  }

  /** Waits until a server has passed its checks anew. After a restart, an earlier verdict says nothing. */
  untilHealthy(server: string, options: WaitOptions & Pick<PoolOptions, 'service'> = {}): Promise<Service[]> {
    const passesBefore = new Map<string, readonly number[]>();
    return this.until({ server, service: options.service }, options, {
      concerns: () => true,
      isDone({ checks }, key) {
        const before = passesBefore.get(key) ?? checks.map(({ passes }) => passes);
        passesBefore.set(key, before);
        return checks.every(
          ({ verdict, outcome, passes, continuous }, index) =>
            verdict === 'up' && outcome === 'pass' && (continuous || passes !== before[index]),
        );
      },
    });
  }

  reload(): Promise<ReloadReply> {
    return this.channel.call('Reload', {}, RELOAD);
  }

  /** The daemon's services, as the data plane has them now. */
  async table(): Promise<TablePart[]> {
    const parts: TablePart[] = [];
    for await (const part of this.channel.stream<TablePart>('GetTable', {}, LISTING)) parts.push(part);
    return joinParts(parts, ({ protocol, family, address, port, mark }) =>
      [protocol, family, address, port, mark].join(),
    );
  }

  async diagnose(): Promise<Finding[]> {
    return (await this.channel.call<Diagnosis>('Diagnose', {})).findings;
  }

  /** Takes this director out of service. Resolves once its routes are least preferred: see `untilBgpDrained`. */
  async drainBgp(options: BgpDrainOptions = {}): Promise<Bgp> {
    if (options.waitMs !== undefined && !Number.isSafeInteger(options.waitMs)) {
      throw new RpcError('INVALID_ARGUMENT', 'the wait is a whole number of milliseconds');
    }
    return this.channel.call('DrainBgp', options);
  }

  /** Resolves once the routes are withdrawn. Rejects with ABORTED if the drain is ended before that. */
  async untilBgpDrained(signal?: AbortSignal): Promise<Bgp> {
    for (;;) {
      const { bgp } = await this.status({ headOnly: true });
      if (!bgp?.drain) throw new RpcError('ABORTED', 'the drain was ended before the routes were withdrawn');
      if (bgp.drain.state === 'drained' && bgp.peers.every((peer) => peer.announcedRoutes === 0)) return bgp;
      await pause(signal);
    }
  }

  resumeBgp(): Promise<Bgp> {
    return this.channel.call('ResumeBgp', {});
  }

  /** `peer` is a name, an address or an interface. It is needed if there is more than one peer. */
  resetBgp(peer?: string): Promise<Bgp> {
    return this.channel.call('ResetBgp', { peer });
  }

  /** `names` are instances or sync groups; none means all. Resolves once another node is master. */
  handOverVrrp(names: readonly string[] = []): Promise<Vrrp> {
    return this.channel.call('HandOverVrrp', { names }, HANDOVER);
  }

  resumeVrrp(names: readonly string[] = []): Promise<Vrrp> {
    return this.channel.call('ResumeVrrp', { names });
  }

  close(): void {
    this.channel.close();
  }

  private async override(request: Partial<OverrideRequest>): Promise<Service[]> {
    // The encoding would silently cut off a fraction, and make 0, which is "for ever", of anything else.
    if (request.weight !== undefined && !Number.isSafeInteger(request.weight)) {
      throw new RpcError('INVALID_ARGUMENT', 'a weight is a whole number');
    }
    if (
      [request.forMs, request.drainTimeoutMs].some((ms) => ms !== undefined && !(ms >= 1 && ms < 2 ** 53))
    ) {
      throw new RpcError('INVALID_ARGUMENT', 'a duration is a number of milliseconds, at least 1');
    }
    return (await this.channel.call<OverrideReply>('SetOverride', request)).services;
  }

  /** Looks at servers until all that the goal concerns, and that are still listed, have reached it. */
  private async until(
    request: Partial<StatusRequest>,
    { signal, onProgress }: WaitOptions,
    goal: Goal,
  ): Promise<Service[]> {
    for (;;) {
      const status = await this.status(request);
      const services = status.services
        .map((each) => ({
          ...each,
          servers: each.servers.filter((one) => goal.concerns(identify(each, one))),
        }))
        .filter((each) => each.servers.length > 0);
      onProgress?.({ ...status, services });
      const done = services.flatMap((each) =>
        each.servers.map((one) => goal.isDone(one, identify(each, one))),
      );
      if (done.every(Boolean)) return services;
      await pause(signal);
    }
  }
}

function pause(signal: AbortSignal | undefined): Promise<void> {
  return sleep(POLL_EVERY_MS, undefined, { signal }).catch(() => {
    throw new RpcError('CANCELLED', 'the wait was cancelled');
  });
}

function identify({ key }: Service, { role, host, port }: Server): string {
  return [key, role, host, port].join();
}

/** A part whose key repeats continues the one before. */
function joinParts<Part extends { servers: unknown[] }>(
  parts: Part[],
  keyOf: (part: Part) => string,
): Part[] {
  const joined: Part[] = [];
  for (const part of parts) {
    const last = joined.at(-1);
    if (last && keyOf(last) === keyOf(part)) last.servers.push(...part.servers);
    else joined.push(part);
  }
  return joined;
}
