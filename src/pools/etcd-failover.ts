import { parseAddress, splitHostPort } from '../model/address.js';
import type { Clock } from '../util/clock.js';
import { errorMessage } from '../util/text.js';

/** A member that has not answered by then may be dead or cut off, so the next one is asked as well. */
const ASK_NEXT_AFTER_MS = 500;
const LOOKUP_TIMEOUT_MS = 3000;

/** One address of an endpoint. A name with several addresses stands for that many members. */
export interface EtcdMember {
  /** `SCHEME://HOST:PORT`, as it is configured. */
  readonly endpoint: string;
  readonly address: string;
}

/** Gives at least one address, or rejects with the cause. */
export type HostLookup = (host: string) => Promise<readonly string[]>;

export function endpointAuthority(endpoint: string): { host: string; port: number } {
  const { host = '', port = 0 } = splitHostPort(endpoint.replace(/^\w+:\/\//, '')) ?? {};
  return { host, port };
}

export function memberKey({ endpoint, address }: EtcdMember): string {
  return `${endpoint} ${address}`;
}

/** Sends each request to the member that last answered, and to the others if it fails or is slow. */
export class EndpointFailover {
  /** The member that last answered. */
  preferred: EtcdMember | undefined;
  /** By endpoint. They are kept while DNS fails. */
  private readonly addresses = new Map<string, readonly string[]>();
  private readonly lookups = new Map<string, Promise<readonly string[]>>();

  constructor(
    private readonly endpoints: readonly string[],
    private readonly clock: Clock,
    private readonly lookup: HostLookup,
  ) {}

  /**
   * Resolves with the first success, or rejects with every member's cause, always in the same order. The task may
   * run on several members at once, so it must be safe to repeat.
   */
  async attempt<Result>(task: (member: EtcdMember) => Promise<Result>, signal: AbortSignal): Promise<Result> {
    const { preferred } = this;
    const causes: string[] = [];
    const failed = (place: string, error: unknown): never => {
      causes.push(`${place}: ${errorMessage(error)}`);
      throw error;
    };
    const onEndpoint = async (endpoint: string): Promise<[EtcdMember, Result]> => {
      const addresses = await this.addressesOf(endpoint).catch((error: unknown) => failed(endpoint, error));
      return this.firstSuccess(startingWith(preferred?.address, addresses), async (address) => {
        signal.throwIfAborted();
        const member = { endpoint, address };
        try {
          return [member, await task(member)];
        } catch (error) {
          // The name may have moved. The next request uses the answer.
          if (!signal.aborted) this.lookUp(endpoint).catch(() => undefined);
          return failed(addresses.length > 1 ? `${endpoint} at ${address}` : endpoint, error);
        }
      });
    };
    try {
      const [member, result] = await this.firstSuccess(
        startingWith(preferred?.endpoint, this.endpoints),
        onEndpoint,
      );
      this.preferred = member;
      return result;
    } catch (error) {
      signal.throwIfAborted();
      throw new Error(causes.sort().join('; '), { cause: error });
    }
  }

  /** Starts the task for each item in turn, without waiting long for the one before. */
  private async firstSuccess<Result>(
    items: readonly string[],
    task: (item: string) => Promise<Result>,
  ): Promise<Result> {
    const started: Promise<Result>[] = [];
    let hasSucceeded = false;
    let startNext = (): void => undefined;
    for (const item of items) {
      const turnEnded = new Promise<void>((resolve) => (startNext = resolve));
      const endTurn = startNext;
      const timer = this.clock.after(ASK_NEXT_AFTER_MS, endTurn);
      const result = task(item);
      started.push(result);
      result.then(() => {
        hasSucceeded = true;
        startNext();
      }, endTurn);
      await turnEnded;
      timer.cancel();
      if (hasSucceeded) break;
    }
    return Promise.any(started);
  }

  private async addressesOf(endpoint: string): Promise<readonly string[]> {
    return this.addresses.get(endpoint) ?? this.lookUp(endpoint);
  }

  private lookUp(endpoint: string): Promise<readonly string[]> {
    const { host } = endpointAuthority(endpoint);
    if (parseAddress(host) !== undefined) return Promise.resolve([host]);
    const lookup =
      this.lookups.get(endpoint) ??
      this.lookup(host)
        .then((addresses) => {
          this.addresses.set(endpoint, addresses);
          return addresses;
        })
        .finally(() => this.lookups.delete(endpoint));
    this.lookups.set(endpoint, lookup);
    return new Promise((resolve, reject) => {
      const timer = this.clock.after(LOOKUP_TIMEOUT_MS, () =>
        reject(new Error(`cannot resolve ${host}: no answer in time`)),
      );
      void lookup.then(resolve, reject).finally(() => timer.cancel());
    });
  }
}

function startingWith(first: string | undefined, items: readonly string[]): string[] {
  const index = Math.max(0, items.indexOf(first ?? ''));
  return [...items.slice(index), ...items.slice(0, index)];
}
