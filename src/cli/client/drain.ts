import type { Server, Service } from '../../control/contract.js';
import { plural, printable } from '../../util/text.js';
import { durationArgument, runClientCommand, withClient } from './command.js';
import { overrideCommand, overrideOptions, printOutcome, type OverrideFlags } from './override.js';
import { serverName } from './status-text.js';
import { roughly } from './terminal.js';

/** In a log, as opposed to a terminal, progress is noted no more often than this. */
const LOGGED_EVERY_MS = 2000;
const CLEAR_LINE = '\r\x1b[K';

interface DrainFlags extends OverrideFlags {
  readonly timeout?: number;
  readonly wait: boolean;
}

export function main(args: string[]): Promise<number> {
  const command = overrideCommand(
    'drain',
    'Give a server no new connections, and wait until its open ones have ended.',
  )
    .option(
      '--timeout <duration>',
      'then delete it from the table, whatever is open (default: 5m)',
      durationArgument,
    )
    .option('--no-wait', 'return once it gets no new connections');
  return runClientCommand<DrainFlags>(command, args, (flags) =>
    withClient(flags, async (client) => {
      const [server] = command.processedArgs as [string];
      let services = await client.drain(server, { ...overrideOptions(flags), timeoutMs: flags.timeout });
      if (flags.wait) {
        const progress = new DrainProgress(process.stderr);
        const overrides = services.flatMap(({ servers }) => servers.flatMap(({ overrides }) => overrides));
        progress.show(services, Math.max(...overrides.map(({ createdAt }) => createdAt)));
        process.once('SIGINT', () => {
          progress.say(`The drain goes on. "ballast pool ${server}" ends it.`);
          process.exit(130);
        });
        services = await client
          .untilDrained(services, {
            onProgress: (status) => progress.show(status.services, status.daemon.reportedAt),
          })
          .finally(() => progress.clear());
        progress.reportCutOff(services);
      }
      await printOutcome(services, flags);
      return 0;
    }),
  );
}

/** What a draining server still has. Only the connections of TCP and SCTP count as active. */
export function stillOpen({ protocol }: Service, { live }: Server): string {
  const { activeConnections = 0, inactiveConnections = 0, persistentClients = 0 } = live ?? {};
  return [
    activeConnections > 0 && plural(activeConnections, 'connection'),
    (protocol === 'udp' || protocol === 'fwm') &&
      inactiveConnections > 0 &&
      plural(inactiveConnections, protocol === 'udp' ? 'UDP flow' : 'flow'),
    persistentClients > 0 && plural(persistentClients, 'persistent client'),
  ]
    .filter(Boolean)
    .join(' and ');
}

class DrainProgress {
  /** What was open on each draining server when it was last seen in the table. */
  private readonly open = new Map<string, string>();
  private logged = { text: '', at: -Infinity };

  constructor(private readonly stream: NodeJS.WriteStream) {}

  /** `now` is by the daemon's clock. */
  show(services: readonly Service[], now: number): void {
    const parts: string[] = [];
    let deadlineAt = 0;
    for (const service of services) {
      for (const server of service.servers.filter(({ reasonCode }) => reasonCode === 'draining')) {
        const open = stillOpen(service, server);
        this.open.set(nameOf(service, server), open);
        if (open) parts.push(`${nameOf(service, server)} has ${open}`);
        deadlineAt = Math.max(deadlineAt, ...server.overrides.map((override) => override.deadlineAt));
      }
    }
    const text = parts.join(', ');
    const line = printable(`draining, ${roughly(deadlineAt - now)} left: ${text}`);
    if (this.stream.isTTY) {
      this.stream.write(CLEAR_LINE + (text && line.slice(0, (this.stream.columns || 80) - 1)));
    } else if (text && text !== this.logged.text && performance.now() - this.logged.at >= LOGGED_EVERY_MS) {
      this.logged = { text, at: performance.now() };
      this.say(line);
    }
  }

  /** A server that ends its drain in time stays in the table, at weight 0. */
  reportCutOff(services: readonly Service[]): void {
    for (const service of services) {
      for (const server of service.servers.filter(({ live }) => !live)) {
        const open = this.open.get(nameOf(service, server));
        const cause = server.health === 'up' ? 'at its deadline' : 'while failing its checks';
        if (open) this.say(`warning: ${nameOf(service, server)} left the table ${cause}, with ${open}`);
      }
    }
  }

  say(line: string): void {
    this.clear();
    this.stream.write(`${printable(line)}\n`);
  }

  clear(): void {
    if (this.stream.isTTY) this.stream.write(CLEAR_LINE);
  }
}

function nameOf(service: Service, server: Server): string {
  return `${service.name} ${serverName(server)}`;
}
