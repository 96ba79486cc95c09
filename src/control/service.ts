import { setImmediate as nextTurn } from 'node:timers/promises';
import { splitHostPort } from '../model/address.js';
import { Refusal, type OverrideRequest as Command, type ServiceReadiness } from '../model/status.js';
import { didYouMean } from '../util/diagnostic.js';
import { excerpt } from '../util/text.js';
import { runBgpCommand } from './bgp-commands.js';
import {
  CONTROL,
  type DrainBgpRequest,
  type Event,
  type EventsRequest,
  type OverrideReply,
  type OverrideRequest,
  type ResetBgpRequest,
  type Status,
  type StatusRequest,
  type TablePart,
  type VrrpRequest,
} from './contract.js';
import type { DaemonAccess } from './daemon-access.js';
import { serviceMessage, statusHead, tableMessage } from './messages.js';
import { RpcError, type Caller, type RpcCall, type RpcCode, type RpcService } from './public/rpc.js';
import { isCalled, paginate, select } from './select.js';
import { runVrrpCommand } from './vrrp.js';

/** Few enough that a part holds up the checks for only some milliseconds. */
const SERVERS_PER_PART = 500;
/** A snapshot stays in memory until it has been read. */
const LONGEST_LISTING_MS = 60_000;
const LEVELS = ['debug', 'info', 'warn', 'error'];
const ACTIONS = ['pool', 'depool', 'drain', 'weight'] as const;
const REFUSAL_CODES: Readonly<Record<Refusal['kind'], RpcCode>> = {
  'no-such-server': 'NOT_FOUND',
  'below-threshold': 'FAILED_PRECONDITION',
  invalid: 'INVALID_ARGUMENT',
  unavailable: 'UNAVAILABLE',
};

/** ballast.v1.Control. */
export function controlService(daemon: DaemonAccess): RpcService {
  const listing = { role: 'read-only', longestMs: LONGEST_LISTING_MS } as const;
  return {
    ...CONTROL,
    methods: {
      GetStatus: { ...listing, stream: (request: StatusRequest) => statusParts(daemon, request) },
      GetTable: { ...listing, stream: () => tableParts(daemon) },
      WatchEvents: {
        role: 'read-only',
        stream: (request: EventsRequest, call) => watchEvents(daemon, request, call),
      },
      Diagnose: { role: 'read-only', call: async () => ({ findings: await daemon.diagnose() }) },
      SetOverride: {
        role: 'admin',
        call: (request: OverrideRequest, { caller }) => setOverride(daemon, request, caller).catch(refuse),
      },
      DrainBgp: {
        role: 'admin',
        call: ({ waitMs, reason }: DrainBgpRequest, { caller }) =>
          runBgpCommand(daemon, (bgp) => bgp.drain({ waitMs, reason, by: caller.name })).catch(refuse),
      },
      ResumeBgp: {
        role: 'admin',
        call: (_request, { caller }) => runBgpCommand(daemon, (bgp) => bgp.resume(caller.name)).catch(refuse),
      },
      ResetBgp: {
        role: 'admin',
        call: ({ peer }: ResetBgpRequest, { caller }) =>
          runBgpCommand(daemon, (bgp) => bgp.reset(peer, caller.name)).catch(refuse),
      },
      HandOverVrrp: {
        role: 'admin',
        call: ({ names }: VrrpRequest, { caller }) =>
          runVrrpCommand(daemon.vrrp(), (vrrp) => vrrp.handOver(names, caller.name)).catch(refuse),
      },
      ResumeVrrp: {
        role: 'admin',
        call: ({ names }: VrrpRequest, { caller }) =>
          runVrrpCommand(daemon.vrrp(), (vrrp) => vrrp.resume(names, caller.name)).catch(refuse),
      },
      Reload: {
        role: 'admin',
        call: (_request, { caller }) => daemon.reload(caller.name).finally(() => daemon.snapshots.forget()),
      },
    },
  };
}

async function* statusParts(daemon: DaemonAccess, request: StatusRequest): AsyncGenerator<Partial<Status>> {
  if (request.headOnly) {
    yield statusHead(daemon, daemon.snapshots.recent());
    return;
  }
  const services = await daemon.snapshots.fresh();
  if (request.service !== '') keysOf(request.service, services);
  yield statusHead(daemon, services);
  for (const page of paginate(select(services, request), SERVERS_PER_PART)) {
    yield { services: page.map(serviceMessage) };
    await nextTurn();
  }
}

async function* tableParts({ director }: DaemonAccess): AsyncGenerator<TablePart> {
  for (const page of paginate(await director.liveTable(), SERVERS_PER_PART)) {
    yield* page.map(tableMessage);
    await nextTurn();
  }
}

/** The keys of the services that go by a name. Refuses if there are none. */
function keysOf(name: string, services: readonly ServiceReadiness[]): string[] {
  const keys = services.filter((service) => isCalled(service, name)).map(({ key }) => key);
  if (keys.length > 0) return keys;
  const names = services.map(({ service }) => service.name);
  throw new RpcError('NOT_FOUND', `there is no service "${excerpt(name)}"${didYouMean(name, names)}`);
}

async function* watchEvents(
  { journal, director }: DaemonAccess,
  request: EventsRequest,
  { signal }: RpcCall,
): AsyncGenerator<Event> {
  const wanted = eventTest(request, director.readiness());
  const feed = request.level === 'debug' ? journal.verboseEvents(signal) : journal.events;
  // Both are taken in one turn, so that no event falls between them or comes twice.
  const [recent, following] = [journal.events.recent(request.recent, wanted), feed.follow(signal)];
  for (const { item } of recent) yield item;
  if (request.recentOnly) return;
  let missed = 0;
  for await (const entry of following) {
    missed += entry.missed;
    if (!wanted(entry.item)) continue;
    yield { ...entry.item, missed };
    missed = 0;
  }
}

function eventTest(request: EventsRequest, services: readonly ServiceReadiness[]): (event: Event) => boolean {
  const least = LEVELS.indexOf(request.level || 'info');
  if (least < 0) throw new RpcError('INVALID_ARGUMENT', `the level must be one of ${LEVELS.join(', ')}`);
  const keys = request.service === '' ? undefined : keysOf(request.service, services);
  const host = (splitHostPort(request.server)?.host ?? request.server).toLowerCase();
  // An override is about a server too, but names it only in its text.
  const isAboutServer = ({ server, address, source, message }: Event): boolean =>
    server.toLowerCase() === host ||
    address === host ||
    (source === 'operator' && message.toLowerCase().split(/[\s,]/).includes(host));
  return (event) =>
    LEVELS.indexOf(event.level) >= least &&
    (!keys || keys.includes(event.service) || event.source === request.service) &&
    (host === '' || isAboutServer(event));
}

async function setOverride(
  daemon: DaemonAccess,
  request: OverrideRequest,
  caller: Caller,
): Promise<OverrideReply> {
  const touched = await daemon.director.override(commandOf(request, caller));
  daemon.snapshots.forget();
  const whole = new Map(daemon.snapshots.recent().map((service) => [service.key, service]));
  return {
    services: touched.map((part) =>
      serviceMessage({ service: whole.get(part.key) ?? part, servers: part.servers }),
    ),
  };
}

function refuse(error: unknown): never {
  throw error instanceof Refusal ? new RpcError(REFUSAL_CODES[error.kind], error.message) : error;
}

function commandOf(request: OverrideRequest, caller: Caller): Command {
  const { weight, reason, forMs, drainTimeoutMs, force } = request;
  const action = ACTIONS.find((known) => known === request.action);
  const server = splitHostPort(request.server);
  const invalid = (message: string): Refusal => new Refusal('invalid', message);
  if (!action) throw invalid(`the action must be one of ${ACTIONS.join(', ')}`);
  if (!server) throw invalid(`a server is HOST or HOST:PORT, not "${excerpt(request.server)}"`);
  if (action === 'pool' && forMs !== 0) throw invalid('pool only lifts overrides, so it takes no duration');
  if (action !== 'weight' && weight !== undefined) throw invalid(`${action} takes no weight`);
  if (action !== 'drain' && drainTimeoutMs !== 0) throw invalid(`${action} takes no deadline`);
  return {
    action,
    weight,
    reason,
    force,
    by: caller.name,
    selector: { ...server, service: request.service || undefined },
    forMs: forMs || undefined,
    drainTimeoutMs: drainTimeoutMs || undefined,
  };
}
