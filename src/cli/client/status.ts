import type { DaemonStatus } from '../../control/client.js';
import type { StatusRequest } from '../../control/contract.js';
import { RpcError } from '../../control/public/rpc.js';
import { excerpt } from '../../util/text.js';
import { newCommand } from '../arguments.js';
import {
  durationArgument,
  printJson,
  printLines,
  runClientCommand,
  withClient,
  type ClientFlags,
} from './command.js';
import { statusLines } from './status-text.js';
import { paint, wantsColour, type Line } from './terminal.js';
import { isInstanceWell } from './vrrp-text.js';

interface StatusFlags extends ClientFlags {
  readonly service?: string;
  readonly server?: string;
  readonly problems?: boolean;
  readonly verbose?: boolean;
  readonly watch?: boolean;
  readonly interval?: number;
}

export function main(args: string[]): Promise<number> {
  const command = newCommand('ballast status', 'Show services and servers, and why each gets traffic or not.')
    .argument('[filter]', 'a server, a service, or any part of a name or address')
    .option('--service <service>', 'only this service: its name or address')
    .option('--server <server>', 'only this server: HOST or HOST:PORT')
    .option(
      '-p, --problems',
      'only servers that are failing, taken out, waiting or cannot be checked, and services with a problem',
    )
    .option('-v, --verbose', 'show each check and override; the default for a single server')
    .option('-w, --watch', 'keep showing it, also across a restart of the daemon')
    .option('--interval <duration>', 'how often --watch looks (default: 1s)', durationArgument);
  return runClientCommand<StatusFlags>(command, args, async (flags) => {
    const { service, server, problems: problemsOnly } = flags;
    const request = { service, server, problemsOnly, search: command.args[0] };
    const read = (): Promise<DaemonStatus> => withClient(flags, (client) => client.status(request));
    const describe = (status: DaemonStatus): Line[] => linesFor(status, request, flags.verbose ?? false);
    if (flags.watch || flags.interval) {
      return (await import('./watch.js')).watch(
        read,
        flags.json ? undefined : describe,
        flags.interval ?? 1000,
      );
    }
    const status = await read();
    const asked = request.search ?? server;
    if (asked && status.services.length === 0 && !problemsOnly) {
      throw new RpcError(
        'NOT_FOUND',
        `no ${server ? 'server' : 'server or service'} matches "${excerpt(asked)}"`,
      );
    }
    const colour = wantsColour(process.stdout);
    await (flags.json ? printJson(status) : printLines(describe(status).map((line) => paint(line, colour))));
    return 0;
  });
}

function linesFor(status: DaemonStatus, request: Partial<StatusRequest>, verbose: boolean): Line[] {
  const servers = status.services.flatMap((service) => service.servers);
  const isOneServer = new Set(servers.map(({ host }) => host)).size === 1;
  // With a filter, BGP, VRRP and the cluster show only if they could be the answer.
  const isFiltered = Boolean(request.search ?? request.server ?? request.service ?? request.problemsOnly);
  const lines = statusLines(
    isFiltered ? withoutWhatIsWell(status) : status,
    verbose || (isOneServer && Boolean(request.search ?? request.server)),
  );
  const nothingWrong = request.problemsOnly && status.services.length === 0 && !status.daemon.problemCount;
  return nothingWrong ? [...lines, [], ['No server or service has a problem.']] : lines;
}

function withoutWhatIsWell({ bgp, cluster, vrrp, ...rest }: DaemonStatus): DaemonStatus {
  const isBgpWell =
    bgp?.peers.every(({ state, warnings }) => state === 'established' && warnings.length === 0) &&
    !bgp.drain &&
    bgp.routes.every(({ announced }) => announced);
  const isClusterWell =
    cluster?.quorate &&
    cluster.notices.length === 0 &&
    cluster.nodes.every(({ state, linksDown }) => state === 'online' && linksDown.length === 0) &&
    cluster.resources.every(({ nodes, failCount }) => nodes.length > 0 && failCount === 0);
  return {
    ...rest,
    bgp: isBgpWell ? null : bgp,
    cluster: isClusterWell ? null : cluster,
    vrrp: vrrp?.instances.every(isInstanceWell) ? null : vrrp,
  };
}
