import { RouterSocket } from '../linux/router-socket.js';
import { Rtnetlink, type NetworkLink } from '../linux/rtnetlink.js';
import type { Clock, Timer } from '../util/clock.js';
import type { Log } from '../util/log.js';
import { errorCode, errorMessage } from '../util/text.js';
import { isLinkLocal } from './public/bgp.js';

/** The least time between two advertisements (RFC 4861 section 10). */
const SEND_EVERY_MS = 3000;
/** How long a router has to become established before another that is heard takes its place. */
const TRY_ROUTER_FOR_MS = 15_000;

export interface RouterDiscoveryParts {
  readonly clock: Clock;
  readonly log: Log;
  isEstablished(link: string): boolean;
  onChange(): void;
}

/** Finds the router at the other end of one link, and advertises us to it for as long as there is no session. */
export class RouterDiscovery {
  /** Unset where every peer's address is given. We then only advertise. */
  seeksRouter = true;
  private found: { readonly address: string; readonly at: number } | undefined;
  private socket: RouterSocket | undefined;
  private timer: Timer;

  constructor(
    private readonly link: string,
    private readonly parts: RouterDiscoveryParts,
  ) {
    this.timer = parts.clock.after(0, () => this.tick());
  }

  /** The router's link-local address. */
  get address(): string | undefined {
    return this.found?.address;
  }

  stop(): void {
    this.timer.cancel();
    this.socket?.close();
    this.parts.log.clear(`link:${this.link}`);
  }

  private tick(): void {
    const { clock, log } = this.parts;
    this.timer = clock.after(SEND_EVERY_MS, () => this.tick());
    try {
      if (!this.parts.isEstablished(this.link)) this.send();
      log.clear(`link:${this.link}`);
    } catch (error) {
      const cause = errorCode(error) === 'EPERM' ? 'that needs root or CAP_NET_RAW' : errorMessage(error);
      log.raise(`link:${this.link}`, {
        severity: 'warning',
        message: `cannot look for a router on ${this.link}, or advertise to it: ${cause}`,
        fix: `see that ${this.link} is up and has a link-local IPv6 address; the daemon keeps trying`,
      });
    }
  }

  private send(): void {
    // The interface may have been made anew, or have another MAC address.
    const link = findLink(this.link);
    this.socket?.close();
    this.socket = new RouterSocket(link, (address) => this.heard(address));
    this.socket.advertise();
    if (this.seeksRouter) this.socket.solicit();
  }

  private heard(address: string): void {
    const { clock, log } = this.parts;
    const { found, link } = this;
    // No router forwards a packet with a link-local source, so it comes from this link.
    if (!this.seeksRouter || !isLinkLocal(address) || address === found?.address) return;
    if (found && (this.parts.isEstablished(link) || clock.now() - found.at < TRY_ROUTER_FOR_MS)) return;
    this.found = { address, at: clock.now() };
    log.info(`the router on ${link} is ${address}`);
    this.parts.onChange();
  }
}

function findLink(name: string): NetworkLink {
  const netlink = new Rtnetlink();
  try {
    const link = netlink.links().find((each) => each.name === name);
    if (!link) throw new Error('there is no such interface');
    return link;
  } finally {
    netlink.close();
  }
}
