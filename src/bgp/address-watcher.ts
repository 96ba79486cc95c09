import { isDeepStrictEqual } from 'node:util';
import { Rtnetlink, watchNetwork } from '../linux/rtnetlink.js';
import type { Clock, Timer } from '../util/clock.js';
import type { Log, Subscription } from '../util/log.js';
import { errorMessage } from '../util/text.js';
import type { InterfaceAddress } from './next-hop.js';

/** Joins the steps of one change, such as deleting an address and adding the next. */
const SETTLE_MS = 100;
const RETRY_MS = 1000;

/** Follows the kernel's addresses and their flags. It calls back at the start, and whenever they have changed. */
export class AddressWatcher {
  private netlink: Rtnetlink | undefined;
  private watch: Subscription | undefined;
  private timer: Timer | undefined;
  private latest: InterfaceAddress[] | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
    private readonly onChange: (addresses: readonly InterfaceAddress[]) => void,
  ) {
    this.read();
  }

  stop(): void {
    this.timer?.cancel();
    this.watch?.stop();
    this.netlink?.close();
    this.log.clear('addresses');
  }

  private readAfter(delayMs: number): void {
    this.timer ??= this.clock.after(delayMs, () => this.read());
  }

  private read(): void {
    this.timer = undefined;
    try {
      this.watch ??= watchNetwork(() => this.readAfter(SETTLE_MS));
      const addresses = listUsable((this.netlink ??= new Rtnetlink()));
      this.log.clear('addresses');
      if (!isDeepStrictEqual(addresses, this.latest)) this.onChange((this.latest = addresses));
    } catch (error) {
      this.log.raise('addresses', {
        severity: 'warning',
        message: `cannot read this machine's addresses, so next hops do not follow them: ${errorMessage(error)}`,
        fix: 'the daemon keeps trying; next-hop-ipv4 and next-hop-ipv6 do not depend on it',
      });
      this.readAfter(RETRY_MS);
    }
  }
}

function listUsable(netlink: Rtnetlink): InterfaceAddress[] {
  const names = new Map(
    netlink.links().flatMap(({ index, name, loopback }) => (loopback ? [] : [[index, name]])),
  );
  return netlink
    .addresses()
    .flatMap(({ address, prefixLength, linkIndex, tentative, deprecated, secondary }) => {
      const link = names.get(linkIndex);
      // An address whose duplicate detection has failed stays tentative.
      return link === undefined || tentative ? [] : [{ address, prefixLength, link, deprecated, secondary }];
    });
}
