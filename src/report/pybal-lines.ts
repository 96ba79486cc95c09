import { isLostConnection } from '../control/public/pybal-state.js';
import { formatEndpoint } from '../model/address.js';
import type { CheckEvent, DaemonEvent, ServerEvent } from '../model/events.js';
import { formatChange } from '../model/ipvsadm.js';
import { formatState, type ServerState } from '../model/status.js';
import type { LogLevel } from '../util/log.js';
import { checkLevel, describeCheck, describeEvent, type LogEntry } from './describe.js';

type PybalLine = readonly [LogLevel, string];

/**
 * An event of a pybal.conf's service, in the words that PyBal's operators grep for. Undefined for any other.
 * Routine results give no line unless `verbose` is set.
 */
export function describeAsPybal(event: DaemonEvent, verbose: boolean): LogEntry[] | undefined {
  if (!('service' in event) || !event.service.pybalLog) return undefined;
  switch (event.kind) {
    case 'check':
      return verbose || resultLevel(event) !== 'debug' ? checkEntries(event) : [];
    case 'server':
      // PyBal never says why a server is in or out, so Ballast's own line follows.
      return [...serverLines(event).map((line) => entryOf(event, line)), ...describeEvent(event)];
    case 'table':
      return [{ level: 'info', source: event.service.name, message: `['${formatChange(event.change)}']` }];
    default:
      return undefined;
  }
}

function entryOf({ service, server }: CheckEvent | ServerEvent, [level, message]: PybalLine): LogEntry {
  return { level, source: service.name, message, fields: { service: service.name, server: server.host } };
}

/** As in PyBal, so that a search for "down" does not find every server that was ever added. */
function presumedUp({ enabled, health, pooled }: ServerState): ServerState {
  return { enabled, pooled, health: health === 'unknown' ? 'up' : health };
}

function resultLevel(event: CheckEvent): LogLevel {
  const { service, check, result } = event;
  const logsEach = check.spec.probe.kind === 'http' && service.pybalLog?.everyFetch;
  if (!logsEach || result.outcome === 'inconclusive') return checkLevel(event);
  return result.outcome === 'pass' ? 'info' : 'warn';
}

function checkEntries(event: CheckEvent): LogEntry[] {
  const { server, check, result, verdict } = event;
  const state = presumedUp(event.state);
  const who = `${server.host} (${formatState(state)})`;
  const usual = describeCheck({ ...event, state });
  const words = resultWords(event);
  const message = words === undefined ? usual.message : `[${check.spec.name}] ${who}: ${words}`;
  const entries = [{ ...usual, level: resultLevel(event), message }];
  if (verdict !== 'down') return entries;
  const report = `Monitoring instance ${check.spec.name} reports server ${who} down: ${result.reason}`;
  return [...entries, entryOf(event, ['error', report])];
}

function resultWords({ check, result }: CheckEvent): string | undefined {
  if (result.outcome === 'inconclusive') return undefined;
  const passed = result.outcome === 'pass';
  switch (check.spec.probe.kind) {
    case 'http':
      return `Fetch ${passed ? 'successful' : 'failed'}, ${(result.durationMs / 1000).toFixed(3)} s`;
    case 'idle':
      if (passed) return 'Connection established.';
      return `Connection to ${formatEndpoint(check)} ${isLostConnection(result) ? 'lost' : 'failed'}.`;
    default:
      return undefined;
  }
}

function serverLines({
  server: { host, weight },
  before,
  state,
  reason,
  relisted,
}: ServerEvent): PybalLine[] {
  if (!state) return [['info', `Removing server ${host} (no longer found in new configuration)`]];
  const lines: PybalLine[] = [];
  if (!before || relisted) {
    const status = state.enabled ? 'enabled' : 'disabled';
    lines.push(['info', `${before ? 'Merged' : 'New'} ${status} server ${host}, weight ${weight}`]);
  }
  const wasDown = before !== undefined && presumedUp(before).health !== 'up';
  if (wasDown && state.health === 'up') lines.push(['info', `Server ${host} (${formatState(before)}) is up`]);
  if (reason.code === 'held-by-threshold' && !(wasDown && before.pooled)) {
    lines.push(['error', `Could not depool server ${host} because of too many down!`]);
  }
  return lines;
}
