import { formatEndpoint, type Endpoint } from '../../model/address.js';
import type { DaemonPhase, EmailAlerts } from '../../model/alerts.js';
import type { Service } from '../../model/config.js';
import type { EventOf, ServerEvent, TableEvent } from '../../model/events.js';
import { serviceKey } from '../../model/table.js';
import type { Clock, Timer } from '../../util/clock.js';
import type { Log } from '../../util/log.js';
import { serverInService, TableWording } from '../ldirectord/wording.js';
import { MailSender, type Recipients, type SendMail } from './mail-sender.js';
import type { MailAlert } from './mail-text.js';
import { Outbox, Outboxes } from './outbox.js';

/** How long a failure is given to show in the table, before it gets a mail of its own. */
const TABLE_FOLLOWS_MS = 500;

/** A server that is out of its pool, or is failing. */
interface UnavailableServer {
  service: Service;
  readonly server: Endpoint;
  readonly reason: string;
  readonly failing: boolean;
  /** The phase in which this began. */
  readonly phase: DaemonPhase;
  /** Monotonic time of the last mail about it, including one that was filtered out. */
  mailedAt: number | undefined;
  reminder?: Timer;
}

export interface MailAlertParts {
  readonly clock: Clock;
  readonly log: Log;
  readonly send: SendMail;
  /** False on a cluster node that stands by for the service. */
  readonly alertsFor: (service: Service) => boolean;
}

/** Decides what is worth a mail: changes to the table, and reminders of servers that are still down. */
export class MailAlerts {
  private readonly wording = new TableWording();
  private readonly unavailableServers = new Map<string, UnavailableServer>();
  private readonly outboxes: Outboxes<Recipients, MailAlert>;
  private stopping = false;

  constructor(private readonly parts: MailAlertParts) {
    const { send, clock, log } = parts;
    this.outboxes = new Outboxes(
      (recipients) => new Outbox(new MailSender(recipients, send, clock, log), clock, log),
    );
  }

  /** `others` are the recipients that no service names. */
  configure(services: readonly Service[], others: readonly EmailAlerts[] = []): void {
    const byKey = new Map(services.map((service) => [serviceKey(service.entry.id), service]));
    for (const [key, unavailable] of this.unavailableServers) {
      const service = byKey.get(serviceKey(unavailable.service.entry.id));
      if (service) this.remindLater(Object.assign(unavailable, { service }));
      else this.forget(key);
    }
    void this.outboxes.keepOnly(
      [...services.flatMap(({ alerts }) => alerts.email ?? []), ...others].map(recipientsOf),
    );
  }

  note(event: EventOf<'server' | 'table' | 'phase' | 'vrrp'>): void {
    if (event.kind === 'server') this.noteServer(event);
    else if (event.kind === 'vrrp') this.noteTransition(event);
    else if (event.kind === 'table') this.noteWrite(event);
    else this.stopping = event.phase === 'stopping';
  }

  close(withinMs: number): Promise<void> {
    for (const key of this.unavailableServers.keys()) this.forget(key);
    return this.outboxes.keepOnly([], withinMs);
  }

  private noteServer(event: ServerEvent): void {
    const { service, server, state, reason } = event;
    const failing = reason.code === 'check-failed' || reason.code === 'held-by-threshold';
    const present =
      !state || (state.pooled && !failing) || reason.code === 'awaiting-check' || reason.code === 'standby';
    if (present && this.unavailableServers.size === 0) return;
    const key = keyOf(service, server);
    const earlier = this.forget(key);
    if (present) return;
    const { phase, mailedAt } =
      earlier?.failing && failing ? earlier : { phase: event.phase, mailedAt: undefined };
    const unavailable = { service, server, reason: reason.text, failing, phase, mailedAt };
    this.unavailableServers.set(key, unavailable);
    this.remindLater(unavailable);
  }

  private noteWrite(event: TableEvent): void {
    const { service, phase } = event;
    if (!service.alerts.email) return;
    for (const { text, server } of this.wording.linesFor(event)) {
      if (!server) continue;
      const unavailable = this.unavailableServers.get(keyOf(service, server));
      this.post(service, text, unavailable?.reason, phase);
      if (unavailable) this.noteMailed(unavailable);
    }
  }

  private noteTransition({ subject, name, state, reason, notify: { mail } }: EventOf<'vrrp'>): void {
    if (!mail || (state === 'fault' && !mail.tellsFaults)) return;
    const change =
      state === 'stop' || state === 'deleted' ? 'Stopping' : `Entering ${state.toUpperCase()} state`;
    this.outboxes.for(recipientsOf(mail)).add({
      text: `VRRP ${subject === 'group' ? 'Group' : 'Instance'} ${name} - ${change}`,
      reason: reason || undefined,
      phase: state === 'stop' ? 'stopping' : 'running',
      wallTime: this.parts.clock.wallTime(),
      service: { serviceName: mail.routerName },
    });
  }

  private noteMailed(unavailable: UnavailableServer): void {
    unavailable.mailedAt = this.parts.clock.now();
    this.remindLater(unavailable);
  }

  private remindLater(unavailable: UnavailableServer): void {
    const { clock } = this.parts;
    const { service, server, reason, failing, mailedAt } = unavailable;
    const { email } = service.alerts;
    unavailable.reminder?.cancel();
    if (!failing || !email || (mailedAt !== undefined && email.repeatMs === 0)) return;
    const delayMs = mailedAt === undefined ? TABLE_FOLLOWS_MS : mailedAt + email.repeatMs - clock.now();
    unavailable.reminder = clock.after(delayMs, () => {
      const phase = mailedAt === undefined ? unavailable.phase : this.stopping ? 'stopping' : 'running';
      this.post(service, `Inaccessible real server: ${serverInService(server, service)}`, reason, phase);
      this.noteMailed(unavailable);
    });
  }

  private forget(key: string): UnavailableServer | undefined {
    const unavailable = this.unavailableServers.get(key);
    unavailable?.reminder?.cancel();
    this.unavailableServers.delete(key);
    return unavailable;
  }

  private post(service: Service, text: string, reason: string | undefined, phase: DaemonPhase): void {
    const { alerts } = service;
    if (!alerts.email?.phases.includes(phase) || !this.parts.alertsFor(service)) return;
    const wallTime = this.parts.clock.wallTime();
    this.outboxes.for(recipientsOf(alerts.email)).add({ text, reason, phase, wallTime, service: alerts });
  }
}

function recipientsOf({ to, from, smtp }: EmailAlerts): Recipients {
  return { to, from, smtp };
}

function keyOf(service: Service, server: Endpoint): string {
  return `${serviceKey(service.entry.id)} ${formatEndpoint(server)}`;
}
