import { otherPortOf } from '../checks/public/check-port.js';
import { formatEndpoint } from '../model/address.js';
import type { Service } from '../model/config.js';
import type { CheckEvent, DaemonEvent, EventOf, ServerEvent } from '../model/events.js';
import { formatChange } from '../model/ipvsadm.js';
import { formatState } from '../model/status.js';
import { serviceKey } from '../model/table.js';
import { formatDiagnostic } from '../util/diagnostic.js';
import type { LogLevel } from '../util/log.js';
import { plural } from '../util/text.js';

const MOST_CHANGES_SHOWN = 50;

/** One line of the health log. `source` is a service's name or a part of the daemon. */
export interface LogEntry {
  readonly level: LogLevel;
  readonly source: string;
  readonly message: string;
  /** The same facts, for the JSON log. */
  readonly fields?: Readonly<Record<string, unknown>>;
}

/** A result is logged if it starts a run of failures, changes the verdict or could not be had. */
export function checkLevel({ result, verdict, failures, state }: CheckEvent): LogLevel {
  if (result.outcome === 'pass') return verdict === 'up' ? 'info' : 'debug';
  if (result.outcome === 'inconclusive') return 'debug';
  return verdict === 'down' || (failures === 1 && state.health === 'up') ? 'warn' : 'debug';
}

export function describeEvent(event: DaemonEvent): LogEntry[] {
  const entries = entriesOf(event);
  return 'service' in event ? entries.map((entry) => withServiceKey(entry, event.service)) : entries;
}

/** Where a name does not tell two services apart, the key does. It goes last, as scripts match what comes before. */
function withServiceKey(entry: LogEntry, service: Service): LogEntry {
  const key = serviceKey(service.entry.id);
  const message = service.sharesName ? `${entry.message} (${key})` : entry.message;
  return { ...entry, message, fields: { ...entry.fields, serviceKey: key } };
}

function entriesOf(event: DaemonEvent): LogEntry[] {
  switch (event.kind) {
    case 'check':
      return [describeCheck(event)];
    case 'server':
      return [describeServer(event)];
    case 'table':
      return [
        { level: 'debug', source: event.service.name, message: `table: ${formatChange(event.change)}` },
      ];
    case 'readiness': {
      const message = `${event.ready ? 'ready' : 'not ready'}: ${event.reason}`;
      return [{ level: 'info', source: event.service.name, message, fields: { ready: event.ready } }];
    }
    case 'outage': {
      const { name, quorum, fallback } = event.service;
      const mayBeDisplaced = fallback && (quorum?.weight ?? 1) > 1;
      const message = mayBeDisplaced ? 'too few real servers are up' : 'no real server is up';
      return event.active ? [{ level: 'error', source: name, message }] : [];
    }
    // The director logs a change of quorum itself, with the weights.
    case 'quorum':
      return [];
    case 'vrrp':
      return [describeTransition(event)];
    case 'phase':
      return [
        { level: event.phase === 'reloading' ? 'debug' : 'info', source: 'director', message: event.phase },
      ];
    case 'file-changed':
      return [{ level: 'debug', source: 'config', message: `${event.path} has changed` }];
    case 'reload':
      return describeReload(event);
    case 'notice':
      return [{ level: event.level, source: event.source, message: event.message }];
  }
}

export function describeCheck(event: CheckEvent): LogEntry {
  const { service, server, state, check, result, failures } = event;
  const { name, fall } = check.spec;
  const tally = result.outcome === 'fail' && fall > 1 && failures <= fall ? ` (${failures} of ${fall})` : '';
  const doubt = result.outcome === 'inconclusive' ? 'not counted: ' : '';
  const seconds = (result.durationMs / 1000).toFixed(3);
  // A pool's server goes by its name alone, as PyBal's users grep for it.
  const who = service.pool ? server.host : nameWithPort(server.host, server.port || check.port);
  const port = otherPortOf(check, server.port || check.port);
  return {
    level: checkLevel(event),
    source: service.name,
    message: `[${name}] ${who} (${formatState(state)}): ${doubt}${result.reason}${tally}, ${seconds} s${port}`,
    fields: {
      service: service.name,
      server: server.host,
      address: check.address,
      port: check.port,
      state: formatState(state),
      check: name,
      outcome: result.outcome,
      reason: result.reason,
      durationMs: Number(result.durationMs.toFixed(3)),
    },
  };
}

function describeServer({ service, server, before, state, reason, cutConnections }: ServerEvent): LogEntry {
  const who = nameWithPort(server.host, server.port);
  const warningCodes = [
    'check-failed',
    'held-by-threshold',
    'flapping',
    'unresolved',
    'hand-edit',
    'duplicate',
  ];
  const routine =
    before === undefined && ['awaiting-check', 'adopted', 'fallback-idle'].includes(reason.code);
  const level =
    state && (cutConnections || warningCodes.includes(reason.code)) ? 'warn' : routine ? 'debug' : 'info';
  return {
    level,
    source: service.name,
    message: state ? `${who} (${formatState(state)}): ${reason.text}` : `${who} is no longer listed`,
    fields: {
      service: service.name,
      server: server.host,
      address: server.address,
      port: server.port,
      state: state && formatState(state),
      before: before && formatState(before),
      ...(state && { reasonCode: reason.code, reason: reason.text }),
    },
  };
}

/** In keepalived's words, which people search logs for. */
export function transitionLine({ subject, name, state }: EventOf<'vrrp'>): string {
  const word = state.toUpperCase();
  if (subject === 'group') return `VRRP_Group(${name}) Syncing instances to ${word} state`;
  return state === 'deleted' ? `(${name}) Deleted` : `(${name}) Entering ${word} STATE`;
}

function describeTransition(event: EventOf<'vrrp'>): LogEntry {
  const { subject, name, state, priority, reason } = event;
  return {
    level: state === 'fault' ? 'warn' : 'info',
    source: 'vrrp',
    message: transitionLine(event) + (reason && `: ${reason}`),
    fields: { [subject]: name, state, priority, reason },
  };
}

function describeReload({ path, by, config, diagnostics, changes }: EventOf<'reload'>): LogEntry[] {
  const entry = (level: LogLevel, message: string): LogEntry => ({ level, source: 'config', message });
  const levels = { error: 'error', warning: 'warn', note: 'debug' } as const;
  const findings = diagnostics.map((found) => entry(levels[found.severity], formatDiagnostic(found)));
  if (!config) return [...findings, entry('error', `reload of ${path} (${by}) refused; nothing has changed`)];
  const hidden = changes.length - MOST_CHANGES_SHOWN;
  return [
    ...findings,
    entry('info', `reloaded ${path} (${by}): ${plural(changes.length, 'change')}`),
    ...changes.slice(0, MOST_CHANGES_SHOWN).map((change) => entry('info', change)),
    ...(hidden > 0 ? [entry('info', `and ${hidden} more`)] : []),
  ];
}

function nameWithPort(host: string, port: number): string {
  return port === 0 ? host : formatEndpoint({ address: host, port });
}
