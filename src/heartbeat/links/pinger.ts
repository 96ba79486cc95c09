import { Echo } from '../../linux/echo.js';
import type { Log } from '../../util/log.js';
import { errorMessage } from '../../util/text.js';
import type { HaConfig } from '../public/ha-files.js';
import { HostName } from './host-name.js';
import type { ThrottledWarnings } from './throttled-warnings.js';

interface PingTarget {
  readonly name: string;
  readonly hosts: { readonly host: HostName; echo?: Echo }[];
  up: boolean | undefined;
  /** Rounds are counted, not time: a pause of this node says nothing about the network. */
  unanswered: number;
}

/** Watches the ping nodes. */
export class Pinger {
  private readonly targets: PingTarget[];
  private readonly mostUnanswered: number;

  /** `onChange` gets the number of reachable ping nodes, once each has a verdict. */
  constructor(
    { pings, deadpingMs, keepaliveMs }: HaConfig,
    private readonly log: Log,
    private readonly warnings: ThrottledWarnings,
    private readonly onChange: (reachable: number) => void,
  ) {
    this.mostUnanswered = Math.ceil(deadpingMs / keepaliveMs) - 1;
    this.targets = pings.map(({ name, hosts }) => {
      return {
        name,
        hosts: hosts.map((host) => ({ host: new HostName(host, warnings) })),
        up: undefined,
        unanswered: 0,
      };
    });
  }

  status(): { name: string; up: boolean }[] {
    return this.targets.map(({ name, up }) => ({ name, up: up ?? false }));
  }

  /** Call now and then. */
  async resolve(): Promise<void> {
    await Promise.all(this.targets.flatMap(({ hosts }) => hosts.map(({ host }) => host.resolve())));
  }

  /** Call once in each keepalive. */
  round(): void {
    for (const target of this.targets) {
      if (target.unanswered++ >= Math.max(this.mostUnanswered, 2)) this.setReachable(target, false);
      for (const entry of target.hosts) {
        const { address, name } = entry.host;
        try {
          if (address !== undefined)
            (entry.echo ??= new Echo(address, () => this.setReachable(target, true))).send();
        } catch (error) {
          // A failed send counts as an unanswered ping. Only a failure to open the socket is logged.
          if (!entry.echo) this.warnings.warn(`cannot ping ${name}: ${errorMessage(error)}`);
        }
      }
    }
  }

  close(): void {
    for (const { hosts } of this.targets) for (const { echo } of hosts) echo?.close();
  }

  private setReachable(target: PingTarget, up: boolean): void {
    if (up) target.unanswered = 0;
    if (target.up === up) return;
    target.up = up;
    this.log[up ? 'info' : 'warn'](`ping node ${target.name} ${up ? 'answers' : 'does not answer'}`);
    if (this.targets.some((each) => each.up === undefined)) return;
    this.onChange(this.targets.filter((each) => each.up).length);
  }
}
