import { formatEndpoint } from '../../model/address.js';
import type { WebhookEventType } from '../../model/alerts.js';
import type { Service } from '../../model/config.js';
import type { EventOf, ServerEvent } from '../../model/events.js';
import { formatState } from '../../model/status.js';
import { serviceKey } from '../../model/table.js';
import { formatDiagnostic } from '../../util/diagnostic.js';
import { plural } from '../../util/text.js';

const MOST_DETAILS = 50;

/** One entry of a webhook's `events`, without its time. Field names are a contract: see docs/alerts.md. */
export interface WebhookEvent {
  readonly type: WebhookEventType;
  readonly text: string;
  readonly [field: string]: unknown;
}

/** Picks what is worth a call from the daemon's events. */
export class WebhookEventFilter {
  private readonly outages = new Set<string>();
  private started = false;

  of(event: EventOf<'server' | 'outage' | 'reload' | 'phase' | 'vrrp'>): WebhookEvent | undefined {
    switch (event.kind) {
      case 'server':
        return aboutServer(event);
      case 'outage':
        return this.aboutOutage(event);
      case 'reload':
        return aboutReload(event);
      case 'vrrp':
        return aboutVrrp(event);
      case 'phase':
        if (event.phase === 'stopping')
          return { type: 'daemon', text: 'Ballast is stopping', running: false };
        if (event.phase !== 'running' || this.started) return undefined;
        this.started = true;
        return { type: 'daemon', text: 'Ballast has started', running: true };
    }
  }

  private aboutOutage({ service, active }: EventOf<'outage'>): WebhookEvent | undefined {
    const key = serviceKey(service.entry.id);
    if (active === this.outages.has(key)) return undefined;
    this.outages[active ? 'add' : 'delete'](key);
    const text = `${service.name}: ${active ? 'no real server is up' : 'a real server is up again'}`;
    return { type: 'outage', text, ...naming(service), active };
  }
}

function aboutServer({ service, server, before, state, reason }: ServerEvent): WebhookEvent | undefined {
  if (!state) return undefined;
  const failing = ['check-failed', 'held-by-threshold', 'unresolved'].includes(reason.code);
  // A new server that passes its first check makes no call, or each start would report them all.
  const isNew = !before || (before.health === 'unknown' && before.enabled && state.enabled);
  if (before && formatState(before) === formatState(state)) return undefined;
  if (isNew && !failing) return undefined;
  const { host, address, port } = server;
  return {
    type: 'server',
    text: `${service.name}: ${formatEndpoint({ address: host, port })} (${formatState(state)}): ${reason.text}`,
    ...naming(service),
    host,
    address,
    port,
    enabled: state.enabled,
    health: state.health,
    pooled: state.pooled,
    reasonCode: reason.code,
    reason: reason.text,
  };
}

function aboutVrrp({ subject, name, state, priority, reason }: EventOf<'vrrp'>): WebhookEvent | undefined {
  if (subject === 'group') return undefined;
  return {
    type: 'vrrp',
    text: `${name}: ${state.toUpperCase()}: ${reason}`,
    instance: name,
    state,
    priority,
    reason,
  };
}

function aboutReload({ path, by, config, diagnostics, changes }: EventOf<'reload'>): WebhookEvent {
  const errors = diagnostics.filter(({ severity }) => severity === 'error').map(formatDiagnostic);
  const text = config
    ? `reloaded ${path}: ${plural(changes.length, 'change')}`
    : `reload refused: ${errors[0]}`;
  return {
    type: 'reload',
    text,
    path,
    by,
    applied: config !== undefined,
    changes: changes.slice(0, MOST_DETAILS),
    errors: errors.slice(0, MOST_DETAILS),
  };
}

function naming({ name, entry }: Service): Record<string, string> {
  return { service: name, serviceKey: serviceKey(entry.id) };
}
